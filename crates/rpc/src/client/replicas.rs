//! Round-robin load balancing over a service's replicas, with failover.
//!
//! Each configured IP address is one replica. A configured host name gives one replica for each
//! address that it resolves to. A headless Kubernetes service, for example, has one for each pod.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Code, Error, Result};
use tokio::time::Instant;
use tonic::{Response, Status};

use super::{Address, Dialer, Link, Peer};

/// How often host names are resolved again.
const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);
/// A replica that could not be reached is tried last for this long.
const FAILURE_COOLDOWN: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
struct ReplicaKey {
    /// The index of the configured address that the replica comes from.
    address_index: usize,
    /// The socket that the address resolved to. `None` if the address is used as it was given.
    socket: Option<SocketAddr>,
}

#[derive(Clone)]
struct Replica {
    key: ReplicaKey,
    peer: Peer,
    failed_at: Option<Instant>,
}

impl Replica {
    fn new(key: ReplicaKey, peer: Peer) -> Self {
        Self {
            key,
            peer,
            failed_at: None,
        }
    }

    fn has_failed_recently(&self) -> bool {
        self.failed_at
            .is_some_and(|failed_at| failed_at.elapsed() < FAILURE_COOLDOWN)
    }
}

#[derive(Default)]
struct State {
    replicas: Vec<Replica>,
    resolved_at: Option<Instant>,
    /// The index of the replica whose turn it was in the latest call.
    turn: usize,
}

pub(super) struct Replicas {
    configured: Vec<(Address, Peer)>,
    dialer: Dialer,
    state: Mutex<State>,
}

impl Replicas {
    pub(super) fn new(service: &str, addresses: &[Address], dialer: &Dialer) -> Result<Self> {
        let mut configured = Vec::new();
        let mut state = State::default();
        for (address_index, address) in addresses.iter().enumerate() {
            let peer = Peer::new(service, address, dialer)?;
            let key = ReplicaKey {
                address_index,
                socket: None,
            };
            state.replicas.push(Replica::new(key, peer.clone()));
            configured.push((address.clone(), peer));
        }
        Ok(Self {
            configured,
            dialer: dialer.clone(),
            state: Mutex::new(state),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Resolves each configured host name, and replaces its replicas. A replica that is still
    /// listed keeps its connection. A name that cannot be resolved keeps the replicas that it had.
    async fn resolve_hosts(&self) -> Result<()> {
        for (address_index, (address, peer)) in self.configured.iter().enumerate() {
            let (host, port) = address.host_and_port();
            if host.parse::<IpAddr>().is_ok() {
                continue;
            }
            let Ok(sockets) = tokio::net::lookup_host((host, port)).await else {
                continue;
            };

            let mut state = self.state();
            let mut resolved = Vec::new();
            for socket in sockets {
                let key = ReplicaKey {
                    address_index,
                    socket: Some(socket),
                };
                if let Some(existing) = state.replicas.iter().find(|replica| replica.key == key) {
                    resolved.push(existing.clone());
                } else {
                    let new_peer = Peer {
                        channel: self.dialer.channel(address, Some(socket))?,
                        ..peer.clone()
                    };
                    resolved.push(Replica::new(key, new_peer));
                }
            }
            state
                .replicas
                .retain(|replica| replica.key.address_index != address_index);
            state.replicas.extend(resolved);
        }
        Ok(())
    }

    /// Returns the replicas in the order in which the next call should try them.
    async fn in_call_order(&self) -> Result<Vec<Replica>> {
        let resolved_at = self.state().resolved_at;
        if resolved_at.is_none_or(|time| time.elapsed() > RESOLVE_INTERVAL) {
            self.state().resolved_at = Some(Instant::now());
            self.resolve_hosts().await?;
        }

        let mut state = self.state();
        state.turn = (state.turn + 1) % state.replicas.len().max(1);
        let mut replicas = state.replicas.clone();
        replicas.rotate_left(state.turn);
        replicas.sort_by_key(Replica::has_failed_recently);
        Ok(replicas)
    }

    fn mark_failed(&self, key: ReplicaKey) {
        let mut state = self.state();
        for replica in &mut state.replicas {
            if replica.key == key {
                replica.failed_at = Some(Instant::now());
            }
        }
    }

    /// Sends a request to the next replica, and then to the others while they are unavailable or
    /// overloaded. The call must be safe to repeat.
    pub(super) async fn call<M: Clone, T, F>(
        &self,
        request: M,
        send: impl Fn(Link, M) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let mut replicas = self.in_call_order().await?;
        let last = replicas
            .pop()
            .ok_or_else(|| Error::unavailable("the service has no replica"))?;
        for Replica { key, peer, .. } in replicas {
            match peer.unpack(send(peer.link(), request.clone()).await) {
                Err(error) if error.code == Code::Unavailable => self.mark_failed(key),
                Err(error) if error.code == Code::Exhausted => {}
                result => return result,
            }
        }
        last.peer.unpack(send(last.peer.link(), request).await)
    }
}
