//! An incoming call, and its routing between shards.
//!
//! Any detector answers any call. It relays a call about one farm to that farm's shard, and asks
//! every shard in a call about all farms. Each hop passes on the first caller's token, so every
//! shard checks it for itself.

use std::sync::Arc;

use futures::Stream;
use rotorwatch_domain::{Error, FarmId, Grant, Result};
use rotorwatch_rpc::{Caller, KnownKinds, Relay, Responses, responses};
use tonic::{Request, Status, metadata::MetadataMap};

use crate::{
    farms::placement::{self, Location, Lookup},
    state::{
        detector::Detector,
        farm::{FarmHandle, moving_error},
    },
};

/// A call may take one hop to where a farm was, and one more to where it has just moved.
const MAX_RELAYS: usize = 2;

/// Evaluates to the handle of a farm that is on this shard. For any other farm, it relays the
/// request to that farm's shard and **returns** the answer from the calling handler. Write `stream`
/// before a method that answers with a stream.
macro_rules! local_farm_or_relay {
    ($call:ident, $farm:expr, $method:ident($request:expr)) => {
        match $call.route(&$farm).await? {
            $crate::api::call::Route::Local(farm) => farm,
            $crate::api::call::Route::Remote(relay) => {
                return relay.unpack(relay.rpc().$method($request).await);
            }
        }
    };
    ($call:ident, $farm:expr, stream $method:ident($request:expr)) => {
        match $call.route(&$farm).await? {
            $crate::api::call::Route::Local(farm) => farm,
            $crate::api::call::Route::Remote(relay) => {
                let items = relay.stream(relay.rpc().$method($request).await)?;
                return Ok($call.respond(items));
            }
        }
    };
}
pub(super) use local_farm_or_relay;

/// The context of an incoming call.
pub(super) struct Call {
    pub(super) detector: Detector,
    pub(super) caller: Caller,
    headers: MetadataMap,
}

/// Where a call about one farm is answered.
pub(super) enum Route {
    Local(Arc<FarmHandle>),
    Remote(Relay),
}

impl Call {
    /// Splits a request into its context and its message.
    pub(super) fn split<T>(detector: &Detector, request: Request<T>) -> Result<(Self, T), Status> {
        let headers = request.metadata().clone();
        let (caller, message) = Caller::of(request)?;
        let call = Self {
            detector: detector.clone(),
            caller,
            headers,
        };
        Ok((call, message))
    }

    pub(super) fn grant(&self) -> &Grant {
        &self.caller.grant
    }

    /// The kinds of alarm and step that the caller's release can read.
    pub(super) fn known_kinds(&self) -> KnownKinds {
        KnownKinds::of(&self.headers)
    }

    /// Turns items into a response stream that ends when the server shuts down.
    pub(super) fn respond<T: Send + 'static>(
        &self,
        items: impl Stream<Item = Result<T>> + Send + 'static,
    ) -> Responses<T> {
        responses(items, &self.detector.shutdown)
    }

    /// Whether another detector has passed this call on.
    fn was_relayed(&self) -> bool {
        self.caller.relays > 0
    }

    /// A relay to another shard, or `None` if `shard` is this one.
    pub(super) fn relay(&self, shard: u32) -> Result<Option<Relay>> {
        if shard == self.detector.shard {
            return Ok(None);
        }
        if self.caller.relays >= MAX_RELAYS {
            return Err(Error::unavailable(
                "the call goes round the detectors; do they all have the same --shard-urls?",
            ));
        }
        Ok(Some(self.detector.peer(shard)?.relay(&self.headers)))
    }

    /// Finds out where a farm is. For a relayed call, the sender expects the farm here, so a record
    /// that says otherwise may be out of date and the registry is asked again.
    pub(super) async fn locate(&self, farm: &FarmId) -> Result<Location> {
        let lookup = if self.was_relayed() {
            Lookup::Fresh
        } else {
            Lookup::Cached
        };
        placement::locate(&self.detector, farm, lookup).await
    }

    /// Checks that the caller may see the farm with this name, and finds where calls about it are
    /// answered.
    pub(super) async fn route(&self, name: &str) -> Result<Route> {
        let farm = self.grant().authorise_farm(name)?;
        match self.locate(&farm).await? {
            Location::Local(farm) => Ok(Route::Local(farm)),
            Location::Remote(shard) => self
                .relay(shard)?
                .map(Route::Remote)
                .ok_or_else(|| moving_error(&farm)),
            Location::Moving => Err(moving_error(&farm)),
        }
    }

    /// Fails unless the farm exists and the caller may see it. A farm that is moving is accepted.
    pub(super) async fn require_farm(&self, name: &str) -> Result<()> {
        let farm = self.grant().authorise_farm(name)?;
        self.locate(&farm).await?;
        Ok(())
    }

    /// The shards that a call about all farms must ask. A relayed call asks only this one.
    pub(super) fn shards_to_ask(&self) -> Vec<u32> {
        if self.was_relayed() {
            vec![self.detector.shard]
        } else {
            (0..self.detector.shard_count()).collect()
        }
    }
}
