//! The gRPC handlers of the registry's services. The guard has checked the caller's role; they check its farms.

mod access;
mod corrections;
mod feeds;
mod notifications;
mod portfolio;
mod registry;

use rotorwatch_domain::{FarmId, Grant, Result};
use rotorwatch_rpc::Caller;
use rotorwatch_store::Reader;
use tonic::{Request, Status};

use crate::{Registry, audit::Author, farms};

impl Registry {
    /// Who a request is from, what they may do, and its message.
    fn signed<T>(&self, request: Request<T>) -> Result<(Author, Grant, T), Status> {
        let (caller, message) = Caller::of(request)?;
        Ok((
            Author::new(caller.name, self.clock.now()),
            caller.grant,
            message,
        ))
    }
}

fn granted<T>(request: Request<T>) -> Result<(Grant, T), Status> {
    Caller::of(request).map(|(caller, message)| (caller.grant, message))
}

/// The farms of a listing, as [`Grant::listed`] gives them. One that is named must exist.
pub(crate) fn listed(records: &Reader, grant: &Grant, name: &str) -> Result<Vec<FarmId>> {
    let listed = grant.listed(name)?;
    listed
        .iter()
        .filter(|_| !name.is_empty())
        .try_for_each(|farm| farms::require(records, farm))?;
    Ok(listed)
}
