//! Which shard has a farm. The registry decides. Each detector keeps the answers, and so goes on while it is away.

use std::sync::Arc;

use rotorwatch_domain::{Error, FarmId, Result};
use rotorwatch_store::{Key, Reader, Records, Table, checksum};
use serde::{Deserialize, Serialize};

use crate::{Detector, farm::FarmHandle, moving};

/// By farm.
const HOLDINGS: Table<(FarmId, Holding)> = Table::new("farm");
/// The number of the shard whose database this is.
const SHARD: Table<u32> = Table::new("shard");

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Holding {
    Here,
    /// Its records are here, and frozen.
    LeavingFor(u32),
    Elsewhere(u32),
    /// What is left of it is here, and frozen.
    Deleting,
}

pub(crate) enum Home {
    Here(Arc<FarmHandle>),
    There(u32),
    Moving,
}

pub(crate) fn key(farm: &FarmId) -> Key<(FarmId, Holding)> {
    HOLDINGS.key().name(farm)
}

pub(crate) fn holding(records: &Reader, farm: &FarmId) -> Result<Option<Holding>> {
    Ok(records.get(&key(farm))?.map(|(_, holding)| holding))
}

/// Refuses the records of another shard. Says whether the records know of any farm.
pub(crate) async fn claim_shard(records: &Records, shard: u32) -> Result<bool> {
    let claiming = records.write(move |records| {
        match records.get(&SHARD.key())? {
            None => records.put(SHARD.key(), &shard)?,
            Some(stored) if stored == shard => {}
            Some(stored) => {
                return Err(Error::precondition(format!(
                    "it is the state of shard {stored}, not of shard {shard}"
                )));
            }
        }
        Ok(records.scan(&HOLDINGS.key()).next().is_some())
    });
    claiming.await
}

pub(crate) fn on_the_move(farm: &FarmId) -> Error {
    Error::unavailable(format!(
        "farm {farm} is moving to another detector, or is being deleted; try again"
    ))
}

impl Detector {
    pub(crate) fn shard_count(&self) -> u32 {
        self.shards.len().max(1) as u32
    }

    pub(crate) fn peer(&self, shard: u32) -> Result<&rotorwatch_rpc::Detector> {
        let peer = self.shards.get(shard as usize).map(|(_, peer)| peer);
        peer.ok_or_else(|| {
            Error::precondition(format!(
                "there is no shard {shard} among this detector's --shard-urls"
            ))
        })
    }

    /// At the start: opens this shard's farms, and ends the moves and deletions that were cut short.
    pub(crate) async fn take_up_farms(&self) -> Result<()> {
        let holdings = self
            .records
            .read(|records| records.scan(&HOLDINGS.key()).collect::<Result<Vec<_>>>());
        for (farm, holding) in holdings.await? {
            match holding {
                Holding::Here => self.farm(&farm).await?.wake(),
                Holding::LeavingFor(shard) => self.spawn(self.clone().keep_leaving(farm, shard)),
                Holding::Deleting => self.spawn(self.clone().keep_deleting(farm)),
                Holding::Elsewhere(_) => {}
            }
        }
        Ok(())
    }

    pub(crate) async fn holding(&self, farm: &FarmId) -> Result<Option<Holding>> {
        let farm = farm.clone();
        self.records
            .read(move |records| holding(records, &farm))
            .await
    }

    pub(crate) async fn own_farms(&self) -> Vec<Arc<FarmHandle>> {
        let mut farms: Vec<Arc<FarmHandle>> = self.farms.lock().await.values().cloned().collect();
        farms.sort_by_key(|farm| farm.id.clone());
        farms
    }

    /// With `fresh`, the registry is asked again about a farm that was elsewhere.
    pub(crate) async fn home(&self, id: &FarmId, fresh: bool) -> Result<Home> {
        if let Some(farm) = self.farms.lock().await.get(id) {
            return Ok(Home::Here(farm.clone()));
        }
        match self.holding(id).await? {
            Some(Holding::Elsewhere(shard)) if !fresh => return Ok(Home::There(shard)),
            Some(Holding::Here | Holding::LeavingFor(_) | Holding::Deleting) => {}
            _ => self.settle(id).await?,
        }
        let mut farms = self.farms.lock().await;
        Ok(match (farms.get(id), self.holding(id).await?) {
            (Some(farm), _) => Home::Here(farm.clone()),
            (None, Some(Holding::Here)) => {
                let farm = self.open_farm(id).await?;
                farms.insert(id.clone(), farm.clone());
                Home::Here(farm)
            }
            (None, Some(Holding::Elsewhere(shard))) => Home::There(shard),
            (None, _) => Home::Moving,
        })
    }

    /// A farm of this shard's.
    pub(crate) async fn farm(&self, id: &FarmId) -> Result<Arc<FarmHandle>> {
        match self.home(id, false).await? {
            Home::Here(farm) => Ok(farm),
            Home::There(_) | Home::Moving => Err(on_the_move(id)),
        }
    }

    /// Asks the registry. A new farm goes to a shard by the hash of its name.
    async fn settle(&self, id: &FarmId) -> Result<()> {
        let _turn = self.settling.lock().await;
        let before = self.holding(id).await?;
        if matches!(
            before,
            Some(Holding::Here | Holding::LeavingFor(_) | Holding::Deleting)
        ) {
            return Ok(());
        }
        let hash = u32::from_str_radix(&checksum(id.as_str().as_bytes()).to_string()[..8], 16)
            .map_err(Error::internal_from)?;
        let holding = match self
            .registry
            .place_farm(id, hash % self.shard_count(), None)
            .await?
        {
            shard if shard == self.shard => Holding::Here,
            shard => Holding::Elsewhere(shard),
        };
        let id = id.clone();
        let shard = self.shard;
        let arrived = self.commit(move |records| {
            if before != Some(holding) && self::holding(records, &id)? == before {
                records.put(key(&id), &(id.clone(), holding))?;
                return if holding == Holding::Here {
                    moving::unpack(records, &id, shard)
                } else {
                    Ok(false)
                };
            }
            Ok(false)
        });
        if arrived.await? {
            self.start_deliveries().await
        } else {
            Ok(())
        }
    }
}
