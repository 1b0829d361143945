//! The gRPC handlers of the registry's two services.

mod portfolio;
mod registry;

use tonic::Request;

use crate::{Registry, audit::Author};

impl Registry {
    /// Who a request is from, and its message.
    fn signed<T>(&self, request: Request<T>) -> (Author, T) {
        (Author::new(rotorwatch_rpc::actor(&request), self.clock.now()), request.into_inner())
    }
}
