//! Any detector answers any call: it passes one about a farm to that farm's shard, and asks every shard in one about
//! all. Each hop shows the first caller's token, so every shard checks it for itself.

use std::{collections::BTreeMap, sync::Arc};

use async_stream::try_stream;
use futures::{Stream, StreamExt, TryStreamExt, future::join_all, stream::BoxStream};
use rotorwatch_domain::{Code, Cursor, Error, FarmId, Grant, Result, Shard};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Caller, KnownKinds, Relay, Retry,
    wire::{self, Wire},
};
use tonic::{Request, Status, metadata::MetadataMap};

use crate::{
    Detector, alarms,
    farm::FarmHandle,
    placement::{Home, on_the_move},
    summary,
};

/// One hop goes to where a farm was, and one more to where it has just gone.
const MOST_RELAYS: usize = 2;

/// A call that has come in.
#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) detector: Detector,
    pub(crate) caller: Caller,
    headers: MetadataMap,
}

pub(crate) enum Route {
    Here(Arc<FarmHandle>),
    There(Relay),
}

impl Call {
    pub(crate) fn of<T>(detector: &Detector, request: Request<T>) -> Result<(Self, T), Status> {
        let headers = request.metadata().clone();
        Caller::of(request).map(|(caller, message)| {
            (
                Self {
                    detector: detector.clone(),
                    caller,
                    headers,
                },
                message,
            )
        })
    }

    pub(crate) fn grant(&self) -> &Grant {
        &self.caller.grant
    }

    pub(crate) fn known_kinds(&self) -> KnownKinds {
        KnownKinds::of(&self.headers)
    }

    /// Absent for this shard.
    pub(crate) fn relay(&self, shard: u32) -> Result<Option<Relay>> {
        match shard {
            _ if shard == self.detector.shard => Ok(None),
            _ if self.caller.relays >= MOST_RELAYS => Err(Error::unavailable(
                "the call goes round the detectors; do they all have the same --shard-urls?",
            )),
            _ => Ok(Some(self.detector.peer(shard)?.relay(&self.headers))),
        }
    }

    async fn home(&self, farm: &FarmId) -> Result<Home> {
        self.detector.home(farm, self.caller.relays > 0).await
    }

    /// Where a call about the farm of this name is answered, if the caller may make it.
    pub(crate) async fn route(&self, name: &str) -> Result<Route> {
        let farm = self.grant().farm(name)?;
        match self.home(&farm).await? {
            Home::Here(farm) => Ok(Route::Here(farm)),
            Home::There(shard) => self
                .relay(shard)?
                .map(Route::There)
                .ok_or_else(|| on_the_move(&farm)),
            Home::Moving => Err(on_the_move(&farm)),
        }
    }

    /// Fails if there is no such farm. One that is on the move will do.
    pub(crate) async fn require_farm(&self, name: &str) -> Result<()> {
        self.home(&self.grant().farm(name)?).await.map(drop)
    }

    /// The shards that a call about all farms asks. One that was passed on asks no other.
    pub(crate) fn asked(&self) -> Vec<u32> {
        if self.caller.relays > 0 {
            vec![self.detector.shard]
        } else {
            (0..self.detector.shard_count()).collect()
        }
    }

    /// For a listing of one farm, its shard. For one of all, the shard that the page token has come to, which it takes
    /// off the token; and it gives what makes the next token of that shard's.
    pub(crate) async fn page(
        &self,
        farm: &str,
        token: &mut String,
    ) -> Result<(Option<Relay>, impl Fn(String) -> String + use<>)> {
        let count = self.detector.shard_count();
        let spans = farm.is_empty() && self.asked().len() > 1;
        let (shard, own) = token
            .split_once(':')
            .filter(|_| spans)
            .unwrap_or(("0", token));
        let shard = shard.parse().ok().filter(|&shard| shard < count);
        let shard: u32 = shard
            .ok_or_else(|| Error::invalid("the page token is not one that this listing gave"))?;
        *token = own.to_owned();
        let relay = match farm {
            "" if spans => self.relay(shard)?,
            "" => None,
            farm => match self.route(farm).await? {
                Route::Here(_) => None,
                Route::There(relay) => Some(relay),
            },
        };
        Ok((relay, move |next: String| match next.is_empty() {
            false if spans => format!("{shard}:{next}"),
            true if spans && shard + 1 < count => format!("{}:", shard + 1),
            _ => next,
        }))
    }

    /// The end of every shard's log.
    pub(crate) async fn cursor(&self) -> Result<Cursor> {
        let mut cursor = Cursor::default();
        for shard in self.asked() {
            let count = match self.relay(shard)? {
                None => self.detector.records.read(alarms::cursor).await?,
                Some(relay) => {
                    let request = v1::ListAlarmsRequest {
                        open_only: true,
                        page_size: 1,
                        ..Default::default()
                    };
                    relay
                        .unpack(relay.rpc().list_alarms(request).await)?
                        .cursor
                        .parse::<Cursor>()?
                        .of(shard)
                }
            };
            cursor = cursor.with(shard, count);
        }
        Ok(cursor)
    }

    /// The alarm whose id is or starts with `id`, from whichever shard has it.
    pub(crate) async fn find_alarm(&self, id: &str) -> Result<v1::Alarm> {
        let answers = join_all(self.asked().into_iter().map(|shard| async move {
            let alarm = id.to_owned();
            let grant = self.grant().clone();
            match self.relay(shard)? {
                None => {
                    let found = self
                        .detector
                        .records
                        .read(move |records| alarms::find(records, &alarm, &grant))
                        .await?;
                    Ok(self.known_kinds().message(found))
                }
                Some(relay) => Ok(relay
                    .unpack(relay.rpc().get_alarm(v1::GetAlarmRequest { alarm }).await)?
                    .alarm
                    .unwrap_or_default()),
            }
        }));
        let mut found = BTreeMap::new();
        let mut failure = alarms::unknown(id);
        for answer in answers.await {
            match answer {
                Ok(alarm) => drop(found.insert(alarm.id.clone(), alarm)),
                Err(Error {
                    code: Code::NotFound,
                    ..
                }) => {}
                Err(error) => failure = error,
            }
        }
        if found.len() > 1 {
            Err(alarms::ambiguous(id))
        } else {
            found.into_values().next().ok_or(failure)
        }
    }

    /// Each farm's, or none where its shard cannot say.
    pub(crate) async fn summaries(
        &self,
        queries: Vec<v1::FarmQuery>,
    ) -> Result<Vec<Option<v1::FarmSummary>>> {
        let queries = wire::batch(queries)?;
        let mut summaries: Vec<Option<v1::FarmSummary>> = vec![None; queries.len()];
        let mut shards = BTreeMap::<u32, (Vec<usize>, Vec<v1::FarmQuery>)>::new();
        for (position, query) in queries.into_iter().enumerate() {
            let farm = self.grant().farm(&query.farm)?;
            let shard = match self.asked().len() {
                1 => self.detector.shard,
                _ => match self.home(&farm).await {
                    Ok(Home::Here(_)) => self.detector.shard,
                    Ok(Home::There(shard)) => shard,
                    Ok(Home::Moving) | Err(_) => continue,
                },
            };
            let (positions, farms) = shards.entry(shard).or_default();
            positions.push(position);
            farms.push(query);
        }
        let answers = join_all(
            shards
                .into_iter()
                .map(|(shard, (positions, farms))| async move {
                    let own = match self.relay(shard)? {
                        None => {
                            self.detector
                                .records
                                .read(|records| {
                                    farms
                                        .into_iter()
                                        .map(|query| summary::of(records, query).map(Some))
                                        .collect::<Result<Vec<_>>>()
                                })
                                .await?
                        }
                        Some(relay) => {
                            let answer = relay.unpack(
                                relay
                                    .rpc()
                                    .batch_get_farm_summaries(v1::BatchGetFarmSummariesRequest {
                                        farms,
                                    })
                                    .await,
                            )?;
                            wire::with_gaps(answer, positions.len())
                        }
                    };
                    Ok::<_, Error>(positions.into_iter().zip(own))
                }),
        );
        for answer in answers.await {
            match answer {
                Err(error) if error.is_passing() => {}
                answer => answer?.for_each(|(position, summary)| summaries[position] = summary),
            }
        }
        Ok(summaries)
    }

    /// Every shard's steps after `cursor`, as they come.
    pub(crate) fn follow_alarms(
        &self,
        farm: String,
        mut cursor: Cursor,
    ) -> Result<impl Stream<Item = Result<v1::WatchAlarmsResponse>> + use<>> {
        let farms = self.grant().listed(&farm)?;
        let mut streams = Vec::<BoxStream<_>>::new();
        let known_kinds = self.known_kinds();
        for shard in self.asked() {
            streams.push(match self.relay(shard)? {
                None => self
                    .detector
                    .follow_alarms(farms.clone(), cursor.of(shard))
                    .map_ok(move |(count, alarm)| (shard, count, Some(known_kinds.message(alarm))))
                    .boxed(),
                Some(relay) => follow_shard(relay, shard, farm.clone(), cursor.of(shard)).boxed(),
            });
        }
        Ok(
            futures::stream::select_all(streams).map_ok(move |(shard, count, alarm)| {
                cursor = std::mem::take(&mut cursor).with(shard, count);
                v1::WatchAlarmsResponse {
                    cursor: cursor.to_string(),
                    alarm,
                }
            }),
        )
    }

    pub(crate) async fn shards(&self) -> Vec<Shard> {
        let each = self.asked().into_iter().map(|number| async move {
            let farms = async {
                let Some(relay) = self.relay(number)? else {
                    return Ok(self
                        .detector
                        .own_farms()
                        .await
                        .iter()
                        .map(|farm| farm.id.clone())
                        .collect());
                };
                match Vec::<Shard>::from_wire(
                    relay
                        .unpack(relay.rpc().list_shards(v1::ListShardsRequest {}).await)?
                        .shards,
                )?
                .pop()
                {
                    Some(own) if own.number == number => Ok(own.farms),
                    _ => Err(Error::precondition("another shard answers at its address")),
                }
            };
            let farms = farms.await;
            let url = wire::or_empty(
                self.detector
                    .shards
                    .get(number as usize)
                    .map(|(url, _)| url),
            );
            Shard {
                number,
                url,
                error: farms.as_ref().err().map(Error::to_string),
                farms: farms.unwrap_or_default(),
            }
        });
        join_all(each).await
    }
}

/// It waits for a shard that is away, while the others' steps go on.
fn follow_shard(
    relay: Relay,
    shard: u32,
    farm: String,
    mut count: u64,
) -> impl Stream<Item = Result<(u32, u64, Option<v1::Alarm>)>> {
    try_stream! {
        let mut retry = Retry::default();
        loop {
            let request = v1::WatchAlarmsRequest { farm: farm.clone(), cursor: Cursor::default().with(shard, count).to_string() };
            let mut steps = futures::stream::iter([relay.stream(relay.rpc().watch_alarms(request).await)]).try_flatten();
            while let Some(step) = steps.next().await.filter(|step| !step.as_ref().is_err_and(Error::is_passing)) {
                let step = step?;
                retry.succeeded();
                count = step.cursor.parse::<Cursor>()?.of(shard);
                yield (shard, count, step.alarm);
            }
            retry.pause().await;
        }
    }
}
