//! One module for each page, with the handlers of its forms. The private modules hold sections and
//! data that those pages use.

pub(crate) mod alarm;
pub(crate) mod alarms;
pub(crate) mod corrections;
pub(crate) mod download;
pub(crate) mod evaluation;
pub(crate) mod farm;
mod heat_maps;
pub(crate) mod job;
pub(crate) mod models;
mod outcomes;
pub(crate) mod portfolio;
mod series;
pub(crate) mod sign_in;
pub(crate) mod turbine;
pub(crate) mod version;
