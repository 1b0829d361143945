//! Pieces of HTML and text that several pages share.

pub(crate) mod alarm_fields;
pub(crate) mod alarm_list;
pub(crate) mod fragments;
pub(crate) mod pagination;
pub(crate) mod repair_form;
pub(crate) mod text;
pub(crate) mod training;
