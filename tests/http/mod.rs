//! JSON over HTTP, and what the gRPC port does with compression, limits and browsers.

mod browsers;
mod calls;
pub(crate) mod client;
mod limits;
mod open_inference;
mod stock_clients;
