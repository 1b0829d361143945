//! The tie between a service's records and its object store.
//!
//! The registry deletes the artifacts that its records do not name, and a detector does the same with checkpoints. With
//! the wrong records, such as the empty ones of a lost volume, that would be all of them. So the records hold a random id,
//! the store holds the same in `owners/<service>.json`, and a service whose id differs is refused.

use std::{sync::Arc, time::Duration};

use async_recursion::async_recursion as compiled_once;
use object_store::path::Path;
use rotorwatch_domain::{Code, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use uuid::Uuid;

use crate::{Objects, Records, Table, encode};

pub(crate) const OWNERS_FOLDER: &str = "owners";
const FORMAT: u32 = 1;
const IDENTITY: Table<Identity> = Table::new("store_identity");
/// Present in records that have been restored from a backup, until they have seen their store.
const RESTORED: Table<bool> = Table::new("store_restored");
/// A service starts after this long even if the store has not answered. It deletes nothing until the store has.
const WAIT_AT_START: Duration = Duration::from_secs(3);
const WAIT_IN_A_PROBE: Duration = Duration::from_secs(2);

/// The key and value that a restore adds to the records.
pub(crate) fn restored_mark() -> Result<[Vec<u8>; 2]> {
    Ok([RESTORED.key().0, encode(&true)?])
}

/// Which service's records.
#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    Registry,
    Detector { shard: u32 },
}

/// What to do with a store that belongs to other records.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum ForeignStore {
    #[default]
    Refuse,
    Adopt,
}

/// The records' half of the tie.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Identity {
    id: Uuid,
    /// Whether the records began empty and have had no store yet. A store with artifacts is then not theirs.
    is_new: bool,
    /// Counts the rounds of deletion. A store with a higher count has seen later records than these.
    rounds: u64,
    /// When the store was last found to hold things that these records cannot know of.
    taken_over_at: Option<Timestamp>,
}

/// The store's half.
#[derive(Serialize, Deserialize)]
struct Claim {
    format: u32,
    id: Uuid,
    rounds: u64,
}

#[derive(Clone)]
pub struct Ownership {
    owner: Owner,
    records: Records,
    objects: Objects,
    state: Arc<Mutex<State>>,
}

struct State {
    identity: Identity,
    /// It becomes `Refuse` once the store is ours, so that two services cannot take it from each other in turn.
    foreign_store: ForeignStore,
    is_confirmed: bool,
}

impl Ownership {
    /// `has_farms` says whether the records are in use. Those of the first release are, and have no id.
    pub fn new(
        owner: Owner,
        records: &Records,
        has_farms: bool,
        objects: &Objects,
        foreign_store: ForeignStore,
    ) -> Result<Self> {
        let identity = records.read_blocking(|records| records.get(&IDENTITY.key()))?;
        let new_identity = || Identity {
            id: Uuid::new_v4(),
            is_new: !has_farms,
            rounds: 0,
            taken_over_at: None,
        };
        let state = State {
            identity: identity.unwrap_or_else(new_identity),
            foreign_store,
            is_confirmed: false,
        };
        Ok(Self {
            owner,
            records: records.clone(),
            objects: objects.clone(),
            state: Arc::new(Mutex::new(state)),
        })
    }

    /// Fails if the store belongs to other records. A store that is away passes, and is checked when it is back.
    #[compiled_once]
    pub async fn check(&self) -> Result<()> {
        self.check_within(WAIT_AT_START).await
    }

    /// The same for a readiness probe, which must not fail merely because the store hangs.
    #[compiled_once]
    pub async fn check_briefly(&self) -> Result<()> {
        self.check_within(WAIT_IN_A_PROBE).await
    }

    async fn check_within(&self, wait: Duration) -> Result<()> {
        match tokio::time::timeout(wait, self.require()).await {
            Ok(Err(error)) if !error.is_passing() => Err(error),
            _ => Ok(()),
        }
    }

    /// Fails unless the store is known to belong to these records. It asks the store only until that is known.
    #[compiled_once]
    pub async fn require(&self) -> Result<()> {
        let mut state = self.state.lock().await;
        if state.is_confirmed {
            Ok(())
        } else {
            self.confirm(&mut state).await
        }
    }

    /// Asks the store again, before things are deleted from it. Returns the time of the last takeover: when the store was
    /// adopted, or the records were restored or found to be older than the store.
    #[compiled_once]
    pub async fn begin_deleting(&self) -> Result<Option<Timestamp>> {
        let mut state = self.state.lock().await;
        self.confirm(&mut state).await?;
        state.identity.rounds += 1;
        self.save_identity(state.identity).await?;
        self.save_claim(state.identity).await?;
        Ok(state.identity.taken_over_at)
    }

    async fn confirm(&self, state: &mut State) -> Result<()> {
        state.is_confirmed = false;
        // The id is stored before the store hears of it, so that a kill in between does not orphan the store.
        self.save_identity(state.identity).await?;
        let claim = self.read_claim().await?;
        let is_foreign = match &claim {
            Some(claim) => claim.id != state.identity.id,
            None => {
                self.owner == Owner::Registry
                    && state.identity.is_new
                    && self.objects.has_artifacts().await?
            }
        };
        if is_foreign && state.foreign_store == ForeignStore::Refuse {
            return Err(self.refusal());
        }
        let rounds_in_store = claim.as_ref().map_or(0, |claim| claim.rounds);
        let is_restored = self
            .records
            .read(|records| records.get(&RESTORED.key()))
            .await?
            .is_some();
        let is_behind = !is_foreign && rounds_in_store > state.identity.rounds;
        if is_foreign {
            tracing::warn!("adopting an object store that belonged to other records");
        } else if is_behind {
            tracing::warn!("the object store is newer than the records, as it is after a restore");
        }
        if is_foreign || is_behind || is_restored {
            state.identity.taken_over_at = Some(Timestamp::now());
            state.identity.rounds = state.identity.rounds.max(rounds_in_store);
        }
        state.identity.is_new = false;
        self.save_identity(state.identity).await?;
        if is_restored {
            self.records
                .write(|records| records.delete_all(&RESTORED.key()))
                .await?;
        }
        if is_foreign || claim.is_none() {
            self.save_claim(state.identity).await?;
        }
        state.foreign_store = ForeignStore::Refuse;
        state.is_confirmed = true;
        Ok(())
    }

    fn refusal(&self) -> Error {
        let (service, part, loss) = match self.owner {
            Owner::Registry => (
                "registry".to_owned(),
                "registry".to_owned(),
                "the other's corrections are then lost, and its models deleted after a week",
            ),
            Owner::Detector { shard } => (
                format!("detector of shard {shard}"),
                format!("detector --shard {shard}"),
                "the other's webhooks and verdicts are then lost",
            ),
        };
        Error::precondition(format!(
            "the object store belongs to another {service} than the one in {}, as it does after a volume is lost; \
             restore a backup with `rotorwatch restore BACKUP --only {part}`, or check --data-dir and --objects, \
             or pass --adopt-store ({loss})",
            self.records.folder.display()
        ))
    }

    fn claim_path(&self) -> Path {
        match self.owner {
            Owner::Registry => format!("{OWNERS_FOLDER}/registry.json").into(),
            Owner::Detector { shard } => format!("{OWNERS_FOLDER}/detector-{shard}.json").into(),
        }
    }

    async fn read_claim(&self) -> Result<Option<Claim>> {
        let path = self.claim_path();
        let bytes = match self.objects.get(&path).await {
            Err(error) if error.code == Code::NotFound => return Ok(None),
            bytes => bytes?,
        };
        let unreadable =
            |error| Error::corrupt_from(error).at(format_args!("{path} in the object store"));
        let claim: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if let Some(format) = claim["format"]
            .as_u64()
            .filter(|&format| format > FORMAT.into())
        {
            return Err(Error::too_new("the object store", format, FORMAT));
        }
        serde_json::from_value(claim).map(Some).map_err(unreadable)
    }

    async fn save_claim(&self, identity: Identity) -> Result<()> {
        let claim = Claim {
            format: FORMAT,
            id: identity.id,
            rounds: identity.rounds,
        };
        let bytes = serde_json::to_vec(&claim).map_err(Error::internal_from)?;
        self.objects.put(&self.claim_path(), bytes.into()).await
    }

    async fn save_identity(&self, identity: Identity) -> Result<()> {
        let saving = self.records.write(move |records| {
            if records.get(&IDENTITY.key())? == Some(identity) {
                return Ok(());
            }
            records.put(IDENTITY.key(), &identity)
        });
        saving.await
    }
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;

    struct Plant {
        folder: TempDir,
        objects: Objects,
    }

    impl Plant {
        fn new() -> Self {
            let folder = tempfile::tempdir().unwrap();
            Self {
                objects: Objects::in_folder(&folder.path().join("objects")).unwrap(),
                folder,
            }
        }

        fn records(&self, name: &str) -> Records {
            Records::open(&self.folder.path().join(name), 1).unwrap()
        }

        fn registry(
            &self,
            records: &Records,
            has_farms: bool,
            foreign_store: ForeignStore,
        ) -> Ownership {
            Ownership::new(
                Owner::Registry,
                records,
                has_farms,
                &self.objects,
                foreign_store,
            )
            .unwrap()
        }
    }

    #[tokio::test]
    async fn other_records_are_refused_until_they_adopt_the_store_and_then_the_first_are() {
        let plant = Plant::new();
        let first_records = plant.records("first");
        plant
            .registry(&first_records, false, ForeignStore::Refuse)
            .check()
            .await
            .unwrap();
        let first = plant.registry(&first_records, true, ForeignStore::Adopt);
        assert_eq!(first.begin_deleting().await.unwrap(), None);

        let second_records = plant.records("second");
        let refused = plant
            .registry(&second_records, false, ForeignStore::Refuse)
            .check()
            .await;
        assert_eq!(refused.unwrap_err().code, Code::Precondition);
        let second = plant.registry(&second_records, false, ForeignStore::Adopt);
        assert!(second.begin_deleting().await.unwrap().is_some());

        assert_eq!(
            first.begin_deleting().await.unwrap_err().code,
            Code::Precondition
        );
        assert!(first.check().await.is_err());
    }

    #[tokio::test]
    async fn a_store_of_the_first_release_goes_only_to_records_that_were_in_use() {
        let plant = Plant::new();
        plant
            .objects
            .put_artifact(b"a model".to_vec())
            .await
            .unwrap();
        let empty_records = plant.records("empty");
        assert!(
            plant
                .registry(&empty_records, false, ForeignStore::Refuse)
                .check()
                .await
                .is_err()
        );
        // Farms that were sent to the refused registry do not make the store its own.
        assert!(
            plant
                .registry(&empty_records, true, ForeignStore::Refuse)
                .check()
                .await
                .is_err()
        );
        plant
            .registry(&plant.records("used"), true, ForeignStore::Refuse)
            .require()
            .await
            .unwrap();
    }

    #[tokio::test]
    async fn records_from_a_backup_notice_that_the_store_has_moved_on() {
        let plant = Plant::new();
        let records = plant.records("registry");
        let ownership = plant.registry(&records, false, ForeignStore::Refuse);
        ownership.require().await.unwrap();
        let backed_up = records
            .read_blocking(|records| records.get(&IDENTITY.key()))
            .unwrap()
            .unwrap();
        ownership.begin_deleting().await.unwrap();

        ownership.save_identity(backed_up).await.unwrap();
        let restored = plant.registry(&records, true, ForeignStore::Refuse);
        assert!(restored.begin_deleting().await.unwrap().is_some());
    }
}
