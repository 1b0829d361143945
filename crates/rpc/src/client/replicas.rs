//! Calls spread over a service's replicas, one by one. A replica is each address that is given, or that a given
//! name has, as a headless Kubernetes service has one for each pod.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Code, Error, Result};
use tokio::time::Instant;
use tonic::{Response, Status};

use super::{Address, Dialer, Link, Peer};

const LOOK_UP_EVERY: Duration = Duration::from_secs(10);
/// One that could not be reached is tried last for so long.
const SHUNNED_FOR: Duration = Duration::from_secs(3);

#[derive(Clone)]
struct Replica {
    /// The position of the address that it comes from, and the socket if that was looked up.
    key: (usize, Option<SocketAddr>),
    peer: Peer,
    failed: Option<Instant>,
}

#[derive(Default)]
struct State {
    replicas: Vec<Replica>,
    looked_up: Option<Instant>,
    turn: usize,
}

pub(super) struct Replicas {
    given: Vec<(Address, Peer)>,
    dialer: Dialer,
    state: Mutex<State>,
}

impl Replicas {
    pub(super) fn new(service: &str, addresses: &[Address], dialer: &Dialer) -> Result<Self> {
        let given = addresses
            .iter()
            .map(|address| Ok((address.clone(), Peer::new(service, address, dialer)?)));
        let given: Vec<(Address, Peer)> = given.collect::<Result<_>>()?;
        let replicas = given.iter().enumerate().map(|(index, (_, peer))| Replica {
            key: (index, None),
            peer: peer.clone(),
            failed: None,
        });
        let state = Mutex::new(State {
            replicas: replicas.collect(),
            ..State::default()
        });
        Ok(Self {
            given,
            dialer: dialer.clone(),
            state,
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A name that cannot be looked up keeps the replicas that it had.
    async fn look_up(&self) -> Result<()> {
        for (index, (address, peer)) in self.given.iter().enumerate() {
            let (host, port) = address.host_and_port();
            if host.parse::<IpAddr>().is_ok() {
                continue;
            }
            let Ok(sockets) = tokio::net::lookup_host((host, port)).await else {
                continue;
            };
            let mut state = self.state();
            let found = sockets.map(|socket| {
                match state
                    .replicas
                    .iter()
                    .find(|own| own.key == (index, Some(socket)))
                {
                    Some(known) => Ok(known.clone()),
                    None => {
                        let peer = Peer {
                            channel: self.dialer.channel(address, Some(socket))?,
                            ..peer.clone()
                        };
                        Ok(Replica {
                            key: (index, Some(socket)),
                            peer,
                            failed: None,
                        })
                    }
                }
            });
            let found = found.collect::<Result<Vec<_>>>()?;
            state.replicas.retain(|own| own.key.0 != index);
            state.replicas.extend(found);
        }
        Ok(())
    }

    async fn in_turn(&self) -> Result<Vec<Replica>> {
        if self
            .state()
            .looked_up
            .is_none_or(|at| at.elapsed() > LOOK_UP_EVERY)
        {
            self.state().looked_up = Some(Instant::now());
            self.look_up().await?;
        }
        let mut state = self.state();
        state.turn = (state.turn + 1) % state.replicas.len().max(1);
        let mut replicas = state.replicas.clone();
        replicas.rotate_left(state.turn);
        replicas.sort_by_key(|replica| replica.failed.is_some_and(|at| at.elapsed() < SHUNNED_FOR));
        Ok(replicas)
    }

    /// Tries the next replica, and the others if that is away or full. The call must be harmless to repeat.
    pub(super) async fn call<M: Clone, T, F>(
        &self,
        request: M,
        send: impl Fn(Link, M) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let mut others = self.in_turn().await?;
        let last = others
            .pop()
            .ok_or_else(|| Error::unavailable("the service has no replica"))?;
        for Replica { key, peer, .. } in others {
            match peer.unpack(send(peer.link(), request.clone()).await) {
                Err(error) if error.code == Code::Unavailable => {
                    let mut state = self.state();
                    state
                        .replicas
                        .iter_mut()
                        .filter(|own| own.key == key)
                        .for_each(|own| own.failed = Some(Instant::now()));
                }
                Err(error) if error.code == Code::Exhausted => {}
                answer => return answer,
            }
        }
        last.peer.unpack(send(last.peer.link(), request).await)
    }
}
