//! The gRPC handlers, with one module for each of the registry's services.
//!
//! The server has already checked the caller's role against the table in `rotorwatch_rpc`'s
//! `methods.rs`. That table also says which calls are only for services, or need a grant for all
//! farms. A handler checks that the caller's grant covers the farms that the request names.

mod access;
mod corrections;
mod farm_scope;
mod feeds;
mod notifications;
mod portfolio;
mod registry;
