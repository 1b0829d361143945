//! Moving a farm to another shard. Its history stays where it is, in object storage; its records go.
//!
//! The old shard freezes the farm and sends the records, which the new one keeps unopened. One write in the registry
//! then decides: the new shard unpacks them when it hears of it, and the old one deletes its own. A move that is cut
//! short is finished or undone when the old shard is back.

use std::time::Duration;

use rotorwatch_domain::{Alarm, Error, FarmId, Result, TurbineStatus};
use rotorwatch_rpc::Retry;
use rotorwatch_store::{Key, RawRecord, Reader, Table, Writer, decode, encode};
use serde::{Deserialize, Serialize};

use crate::{
    Detector, FORMAT, alarms,
    assessing::{FarmFacts, FarmTotals},
    farm::FarmHandle,
    feed::Feed,
    losses,
    monitoring::{self, EarlierState, STATUSES},
    overview::Overview,
    placement::{self, Holding},
    warnings, webhooks,
};

/// What has been sent here, by farm.
const ARRIVALS: Table<Luggage> = Table::new("arrival");
/// A move waits so long for the calls that are changing the farm.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
struct Luggage {
    format: u32,
    farm: FarmId,
    state: Option<EarlierState>,
    /// Those that [`keys`] names.
    #[serde(default)]
    records: Vec<RawRecord>,
    statuses: Vec<TurbineStatus>,
    alarms: Vec<Alarm>,
    /// Those that a webhook has yet to get. They are logged again on the new shard.
    steps: Vec<Alarm>,
    /// Each with how many of those steps it has had.
    webhooks: Vec<(webhooks::Stored, u64)>,
}

/// The starts of the keys of those of a farm's records that move as they are.
fn keys(farm: &FarmId) -> impl Iterator<Item = Key<()>> {
    let others = [
        FarmFacts::key(farm).untyped(),
        FarmTotals::key(farm).untyped(),
        losses::key(farm).untyped(),
        Feed::key(farm).untyped(),
        Overview::key(farm).untyped(),
        warnings::key(farm).untyped(),
    ];
    monitoring::keys(farm).into_iter().chain(others)
}

fn pack(records: &Reader, farm: &FarmId, shard: u32) -> Result<Luggage> {
    let hooks = webhooks::of_farm(records, farm)?;
    let reached = |hook: &webhooks::Stored| hook.webhook.cursor.of(shard);
    let steps = hooks
        .iter()
        .map(reached)
        .min()
        .map_or(Ok(Vec::new()), |after| {
            alarms::steps_of(records, farm, after)
        })?;
    let had = |hook: &webhooks::Stored| {
        steps.partition_point(|(number, _)| *number <= reached(hook)) as u64
    };
    let mut raw_records = Vec::new();
    for key in keys(farm) {
        raw_records.extend(records.scan_raw(&key)?);
    }
    Ok(Luggage {
        format: FORMAT,
        farm: farm.clone(),
        state: records.get(&EarlierState::key(farm))?,
        records: raw_records,
        statuses: records
            .scan(&STATUSES.key().name(farm))
            .collect::<Result<_>>()?,
        alarms: alarms::of_farm(records, farm)?,
        webhooks: hooks.iter().map(|hook| (hook.clone(), had(hook))).collect(),
        steps: steps.into_iter().map(|(_, alarm)| alarm).collect(),
    })
}

/// Says whether anything had been sent.
pub(crate) fn unpack(records: &mut Writer, farm: &FarmId, shard: u32) -> Result<bool> {
    let Some(luggage) = records.get(&ARRIVALS.key().name(farm))? else {
        return Ok(false);
    };
    let latest = alarms::cursor(records)?;
    luggage
        .state
        .map(|state| records.put(EarlierState::key(farm), &state))
        .transpose()?;
    luggage
        .records
        .into_iter()
        .for_each(|record| records.put_raw(record));
    luggage.statuses.iter().try_for_each(|status| {
        records.put(STATUSES.key().name(farm).name(&status.turbine), status)
    })?;
    alarms::save(records, &luggage.alarms, &luggage.steps)?;
    for (mut hook, had) in luggage.webhooks {
        hook.webhook.cursor = hook.webhook.cursor.with(shard, latest + had);
        records.put(hook.key(), &hook)?;
    }
    records.delete(ARRIVALS.key().name(farm));
    Ok(true)
}

/// Deletes a farm's records. Its steps stay in the log, for those who follow it.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete(EarlierState::key(farm));
    records.delete_all(&STATUSES.key().name(farm))?;
    for key in keys(farm) {
        records.delete_all(&key)?;
    }
    for hook in webhooks::of_farm(records, farm)? {
        records.delete(hook.key());
    }
    alarms::forget(records, farm)
}

impl Detector {
    /// Waits for all that is changing a farm, stores its new holding, and lets nothing change it afterwards.
    pub(crate) async fn freeze(&self, farm: &FarmHandle, holding: Holding) -> Result<()> {
        let id = &farm.id;
        let busy = |_| {
            Error::unavailable(format!(
                "farm {id} is busy with a long call; try again when that has ended"
            ))
        };
        let mut present = tokio::time::timeout(PATIENCE, farm.present.write())
            .await
            .map_err(busy)?;
        if !*present {
            return Err(placement::on_the_move(id));
        }
        farm.rows.history.unspool().await?;
        {
            let _turn = self.settling.lock().await;
            let mut farms = self.farms.lock().await;
            self.hold(id, holding).await?;
            farms.remove(id);
        }
        *present = false;
        drop(present);
        farm.wake();
        Ok(())
    }

    /// Of a farm that is here.
    pub(crate) async fn give_away(&self, id: &FarmId, shard: u32) -> Result<()> {
        if shard == self.shard {
            return Ok(());
        }
        self.peer(shard)?;
        self.freeze(&*self.farm(id).await?, Holding::LeavingFor(shard))
            .await?;
        match self.leave(id, shard).await {
            Ok(stayed) => stayed.map_or(Ok(()), |error| {
                Err(error.at(format_args!("farm {id} stays on shard {}", self.shard)))
            }),
            Err(error) => {
                self.spawn(self.clone().keep_leaving(id.clone(), shard));
                Err(error.at("the move is not done, and goes on by itself"))
            }
        }
    }

    async fn hold(&self, farm: &FarmId, holding: Holding) -> Result<()> {
        let farm = farm.clone();
        self.records
            .write(move |records| records.put(placement::key(&farm), &(farm.clone(), holding)))
            .await
    }

    pub(crate) async fn keep_leaving(self, farm: FarmId, shard: u32) {
        let work = format!("the move of farm {farm}");
        Retry::default()
            .until_done(&work, || self.leave(&farm, shard))
            .await;
    }

    /// Ends a move either way. If the farm stays, it gives the reason.
    async fn leave(&self, farm: &FarmId, shard: u32) -> Result<Option<Error>> {
        let id = farm.clone();
        let own = self.shard;
        let luggage = self
            .records
            .read(move |records| pack(records, &id, own))
            .await?;
        let mut home = self.registry.place_farm(farm, own, None).await?;
        if home == own {
            if let Err(error) =
                async { self.peer(shard)?.send_farm(&encode(&luggage)?).await }.await
            {
                self.hold(farm, Holding::Here).await?;
                self.farm(farm).await.iter().for_each(|farm| farm.wake());
                return Ok(Some(error));
            }
            home = self.registry.place_farm(farm, shard, Some(own)).await?;
        }
        self.records
            .write(move |records| {
                forget(records, &luggage.farm)?;
                records.put(
                    placement::key(&luggage.farm),
                    &(luggage.farm.clone(), Holding::Elsewhere(home)),
                )
            })
            .await?;
        tracing::info!(%farm, shard = home, "farm moved");
        // Any call has the new shard unpack at once. Without one it does so when the registry tells it.
        let _ = async {
            self.start_deliveries()
                .await
                .and(self.peer(home)?.statuses(farm).await)
        }
        .await;
        Ok(None)
    }

    pub(crate) async fn receive(&self, bytes: Vec<u8>) -> Result<()> {
        self.records
            .write(move |records| {
                let luggage: Luggage = decode(&bytes)?;
                match placement::holding(records, &luggage.farm)? {
                    _ if luggage.format > FORMAT => {
                        Err(Error::too_new("the farm", luggage.format, FORMAT))
                    }
                    Some(Holding::Here | Holding::LeavingFor(_) | Holding::Deleting) => {
                        Err(Error::precondition(format!(
                            "farm {} is on that shard already",
                            luggage.farm
                        )))
                    }
                    _ => records.put(ARRIVALS.key().name(&luggage.farm), &luggage),
                }
            })
            .await
    }
}
