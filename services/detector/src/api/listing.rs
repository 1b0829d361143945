//! Pages through a listing that may span several shards.
//!
//! A listing of all farms goes through the shards in order. Its page token is
//! `<shard>:<that shard's token>`.

use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::Relay;

use super::call::{Call, Route};

/// Which shard answers one page of a listing.
pub(super) struct PageRoute {
    /// The relay to the shard that answers, or `None` if this one does.
    pub(super) relay: Option<Relay>,
    /// The page token to give to that shard.
    pub(super) shard_token: String,
    /// The number of that shard, if the listing spans several.
    spanning_shard: Option<u32>,
    shard_count: u32,
}

impl PageRoute {
    /// Routes a page of a listing of `farm`, or of all farms if `farm` is empty.
    pub(super) async fn new(call: &Call, farm: &str, token: &str) -> Result<Self> {
        let mut page = Self {
            relay: None,
            shard_token: token.to_owned(),
            spanning_shard: None,
            shard_count: call.detector.shard_count(),
        };

        if !farm.is_empty() {
            if let Route::Remote(relay) = call.route(farm).await? {
                page.relay = Some(relay);
            }
        } else if call.shards_to_ask().len() > 1 {
            let (shard, shard_token) = token.split_once(':').unwrap_or(("0", token));
            let shard = match shard.parse() {
                Ok(shard) if shard < page.shard_count => shard,
                _ => {
                    return Err(Error::invalid(
                        "the page token is not one that this listing gave",
                    ));
                }
            };
            page.relay = call.relay(shard)?;
            page.shard_token = shard_token.to_owned();
            page.spanning_shard = Some(shard);
        }
        Ok(page)
    }

    /// The caller's token for the next page, given the token that the shard returned. An empty
    /// token ends the listing.
    pub(super) fn next_token(&self, next_shard_token: String) -> String {
        match self.spanning_shard {
            Some(shard) if !next_shard_token.is_empty() => format!("{shard}:{next_shard_token}"),
            Some(shard) if shard + 1 < self.shard_count => format!("{}:", shard + 1),
            _ => next_shard_token,
        }
    }
}
