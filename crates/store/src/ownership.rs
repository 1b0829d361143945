//! Ties a service's records to its object store.
//!
//! The registry deletes the artifacts that its records do not mention, and a detector does the same
//! with checkpoints. With the wrong records, such as the empty ones after a volume is lost, that
//! would delete everything. So the records hold a random id, the store holds the same id in
//! `owners/<service>.json`, and a service whose id differs is refused.

use std::{sync::Arc, time::Duration};

use async_recursion::async_recursion as compiled_once;
use object_store::path::Path;
use rotorwatch_domain::{Code, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use uuid::Uuid;

use crate::{Objects, Records, Table, encode};

pub(crate) const OWNERS_FOLDER: &str = "owners";
/// The version of a [`Claim`]'s JSON.
const FORMAT: u32 = 1;
const IDENTITY: Table<Identity> = Table::new("store_identity");
/// A restore adds this marker to the records. It is removed once they are confirmed as the store's
/// owner.
const RESTORED: Table<bool> = Table::new("store_restored");
/// A service starts after this long even if the store has not responded. It deletes nothing until
/// the store has responded.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a readiness probe waits for the store.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// The key and value that a restore adds to the records.
pub(crate) fn restored_marker() -> Result<[Vec<u8>; 2]> {
    Ok([RESTORED.key().bytes, encode(&true)?])
}

/// The service that a set of records belongs to.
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

/// What the records hold about their store.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Identity {
    id: Uuid,
    /// Whether the records began empty and have not owned a store yet. A store that already has
    /// artifacts cannot be theirs.
    is_new: bool,
    /// The number of deletion rounds so far. A store with a higher count has been used with newer
    /// records than these.
    rounds: u64,
    /// The last time that the store was found to hold objects that these records may not know of.
    taken_over_at: Option<Timestamp>,
}

/// What the store holds about its owner: a copy of the [`Identity`]'s id and rounds.
#[derive(Serialize, Deserialize)]
struct Claim {
    format: u32,
    id: Uuid,
    rounds: u64,
}

/// Checks that an object store belongs to a service's records.
#[derive(Clone)]
pub struct Ownership {
    owner: Owner,
    records: Records,
    objects: Objects,
    state: Arc<Mutex<State>>,
}

struct State {
    identity: Identity,
    /// Reset to `Refuse` once ownership is confirmed, so that two services cannot keep taking the
    /// store from each other.
    foreign_store: ForeignStore,
    is_confirmed: bool,
}

impl Ownership {
    /// `has_farms` says whether the records are already in use. That tells the first release's
    /// records, which have no id, from new ones.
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

    /// Fails if the store belongs to other records. An unavailable store passes, and is checked
    /// when it is back.
    #[compiled_once]
    pub async fn check(&self) -> Result<()> {
        self.check_within(STARTUP_TIMEOUT).await
    }

    /// Like [`check`](Self::check), with a shorter timeout. It is for a readiness probe, which must
    /// not fail merely because the store hangs.
    #[compiled_once]
    pub async fn check_for_probe(&self) -> Result<()> {
        self.check_within(PROBE_TIMEOUT).await
    }

    async fn check_within(&self, timeout: Duration) -> Result<()> {
        match tokio::time::timeout(timeout, self.require()).await {
            Ok(Err(error)) if !error.is_retryable() => Err(error),
            _ => Ok(()),
        }
    }

    /// Fails unless the store is confirmed to belong to these records. Once that is confirmed, the
    /// store is not asked again.
    #[compiled_once]
    pub async fn require(&self) -> Result<()> {
        let mut state = self.state.lock().await;
        if state.is_confirmed {
            Ok(())
        } else {
            self.confirm(&mut state).await
        }
    }

    /// Confirms ownership again and counts a deletion round. Call it before deleting from the
    /// store.
    ///
    /// Returns the time of the last takeover: when the store was adopted, or the records were
    /// restored or found to be older than the store.
    #[compiled_once]
    pub async fn begin_deleting(&self) -> Result<Option<Timestamp>> {
        let mut state = self.state.lock().await;
        self.confirm(&mut state).await?;
        state.identity.rounds += 1;
        self.save_identity(state.identity).await?;
        self.save_claim(state.identity).await?;
        Ok(state.identity.taken_over_at)
    }

    /// Compares the records' identity with the store's claim, and claims the store if that is
    /// allowed.
    async fn confirm(&self, state: &mut State) -> Result<()> {
        state.is_confirmed = false;
        // The records get the id before the store does, so that a kill in between does not orphan
        // the store.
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
            return Err(self.foreign_store_error());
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

    fn foreign_store_error(&self) -> Error {
        let service = match self.owner {
            Owner::Registry => "registry".to_owned(),
            Owner::Detector { shard } => format!("detector of shard {shard}"),
        };
        let restore_arguments = match self.owner {
            Owner::Registry => "registry".to_owned(),
            Owner::Detector { shard } => format!("detector --shard {shard}"),
        };
        let adoption_loss = match self.owner {
            Owner::Registry => {
                "the other's corrections are then lost, and its models deleted after a week"
            }
            Owner::Detector { .. } => "the other's webhooks and verdicts are then lost",
        };
        Error::precondition(format!(
            "the object store belongs to another {service} than the one in {}, as it does after a \
             volume is lost; restore a backup with \
             `rotorwatch restore BACKUP --only {restore_arguments}`, or check --data-dir and \
             --objects, or pass --adopt-store ({adoption_loss})",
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
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if let Some(format) = json["format"].as_u64()
            && format > u64::from(FORMAT)
        {
            return Err(Error::unsupported_format(
                "the object store",
                format,
                FORMAT,
            ));
        }
        serde_json::from_value(json).map(Some).map_err(unreadable)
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

    const HAS_FARMS: bool = true;
    const NO_FARMS: bool = false;

    /// A temporary object store, with room for several databases beside it.
    struct Fixture {
        folder: TempDir,
        objects: Objects,
    }

    impl Fixture {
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
        let fixture = Fixture::new();
        let first_records = fixture.records("first");
        fixture
            .registry(&first_records, NO_FARMS, ForeignStore::Refuse)
            .check()
            .await
            .unwrap();
        let first = fixture.registry(&first_records, HAS_FARMS, ForeignStore::Adopt);
        assert_eq!(first.begin_deleting().await.unwrap(), None);

        let second_records = fixture.records("second");
        let refused = fixture
            .registry(&second_records, NO_FARMS, ForeignStore::Refuse)
            .check()
            .await;
        assert_eq!(refused.unwrap_err().code, Code::Precondition);
        let second = fixture.registry(&second_records, NO_FARMS, ForeignStore::Adopt);
        assert!(second.begin_deleting().await.unwrap().is_some());

        assert_eq!(
            first.begin_deleting().await.unwrap_err().code,
            Code::Precondition
        );
        assert!(first.check().await.is_err());
    }

    #[tokio::test]
    async fn a_store_of_the_first_release_goes_only_to_records_that_were_in_use() {
        let fixture = Fixture::new();
        fixture
            .objects
            .put_artifact(b"a model".to_vec())
            .await
            .unwrap();
        let empty_records = fixture.records("empty");
        assert!(
            fixture
                .registry(&empty_records, NO_FARMS, ForeignStore::Refuse)
                .check()
                .await
                .is_err()
        );
        // Sending farms to the refused registry does not make it the store's owner.
        assert!(
            fixture
                .registry(&empty_records, HAS_FARMS, ForeignStore::Refuse)
                .check()
                .await
                .is_err()
        );
        fixture
            .registry(&fixture.records("used"), HAS_FARMS, ForeignStore::Refuse)
            .require()
            .await
            .unwrap();
    }

    #[tokio::test]
    async fn records_from_a_backup_notice_that_the_store_has_moved_on() {
        let fixture = Fixture::new();
        let records = fixture.records("registry");
        let ownership = fixture.registry(&records, NO_FARMS, ForeignStore::Refuse);
        ownership.require().await.unwrap();
        let backed_up = records
            .read_blocking(|records| records.get(&IDENTITY.key()))
            .unwrap()
            .unwrap();
        ownership.begin_deleting().await.unwrap();

        ownership.save_identity(backed_up).await.unwrap();
        let restored = fixture.registry(&records, HAS_FARMS, ForeignStore::Refuse);
        assert!(restored.begin_deleting().await.unwrap().is_some());
    }
}
