//! The parts that SVG charts are drawn from.
//!
//! A position is a share of the plot's width or height, from 0 to 1. That lets a chart fill any
//! width while its text keeps its size.

pub(crate) mod axis;
pub(crate) mod canvas;
pub(crate) mod hover;
pub(crate) mod panel;
pub(crate) mod path;
pub(crate) mod time_axis;
