//! Numbered model versions, and each turbine's [`Lineup`], which says which of them is live. The
//! rules for changing that are in `transactions::promotion`.

use std::collections::HashSet;

use rotorwatch_domain::{
    Checksum, Error, FarmId, Gate, JobId, ModelVersion, Result, Stage, Timestamp, TurbineId,
    Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName};
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::farms;

/// A small summary of each version, keyed by farm, turbine and number. Listings and pruning scan
/// these instead of the details.
const ENTRIES: Table<Entry> = Table::new("version");
/// The details of each version, keyed like `ENTRIES`. The stage and the pin that are stored here
/// are not kept up to date: [`Lineup::model`] fills them in.
const DETAILS: Table<ModelVersion> = Table::new("version_detail");
/// Keyed by farm and turbine.
const LINEUPS: Table<Lineup> = Table::new("lineup");

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) farm: FarmId,
    pub(crate) turbine: TurbineId,
    pub(crate) version: Version,
    pub(crate) stage: Stage,
    job: JobId,
    /// The artifacts needed to serve the version and to train it again. The model is the first.
    pub(crate) artifacts: Vec<Checksum>,
}

/// A turbine's live version, its candidate, and the versions that it can be rolled back to.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Lineup {
    pub(crate) farm: FarmId,
    pub(crate) turbine: TurbineId,
    /// The highest number given so far, or 0 if the turbine has never had a version.
    pub(crate) latest: Version,
    /// The live version, and the end of the period that it was trained on.
    pub(crate) live: Option<(Version, Timestamp)>,
    pub(crate) pinned: bool,
    /// The versions that were live before. A rollback goes to the last.
    pub(crate) earlier: Vec<Version>,
    pub(crate) candidate: Option<Candidate>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Candidate {
    pub(crate) version: Version,
    /// Whether the candidate's job asked that only a person may promote it.
    pub(crate) held: bool,
    /// The candidate is judged once the turbine's rows reach this time. `None` if it is not waiting
    /// for a verdict.
    pub(crate) due: Option<Timestamp>,
}

impl Lineup {
    /// Reads a turbine's line-up, which is empty if the turbine has no version.
    pub(crate) fn read(records: &Reader, farm: &FarmId, turbine: &TurbineId) -> Result<Self> {
        Ok(records
            .get(&LINEUPS.key().name(farm).name(turbine))?
            .unwrap_or_else(|| Self {
                farm: farm.clone(),
                turbine: turbine.clone(),
                latest: Version(0),
                live: None,
                pinned: false,
                earlier: Vec::new(),
                candidate: None,
            }))
    }

    pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<Self>> {
        records.scan(&LINEUPS.key().name(farm)).collect()
    }

    pub(crate) fn save(&self, records: &mut Writer) -> Result<()> {
        records.put(LINEUPS.key().name(&self.farm).name(&self.turbine), self)
    }

    pub(crate) fn has_versions(&self) -> bool {
        self.latest != Version(0)
    }

    pub(crate) fn live_version(&self) -> Option<Version> {
        self.live.map(|(version, _)| version)
    }

    /// The end of the period that the live version was trained on.
    pub(crate) fn live_trained_until(&self) -> Option<Timestamp> {
        self.live.map(|(_, trained_until)| trained_until)
    }

    pub(crate) fn candidate_version(&self) -> Option<Version> {
        self.candidate.map(|candidate| candidate.version)
    }

    pub(crate) fn rollback_target(&self) -> Option<Version> {
        self.earlier.last().copied()
    }

    fn key<T>(&self, table: &Table<T>, version: Version) -> Key<T> {
        table
            .key()
            .name(&self.farm)
            .name(&self.turbine)
            .number(version.0.into())
    }

    fn not_found(&self, version: Version) -> Error {
        Error::not_found(format!(
            "turbine {:?} of farm {} has no version {version}",
            self.turbine.as_str(),
            self.farm
        ))
    }

    pub(crate) fn model(&self, records: &Reader, version: Version) -> Result<ModelVersion> {
        let entry = records.get(&self.key(&ENTRIES, version))?;
        let details = records.get(&self.key(&DETAILS, version))?;
        let (entry, details) = entry.zip(details).ok_or_else(|| self.not_found(version))?;
        Ok(ModelVersion {
            stage: entry.stage,
            pinned: self.pinned && entry.stage == Stage::Live,
            ..details
        })
    }

    /// The turbine's versions, oldest first.
    pub(crate) fn entries(&self, records: &Reader) -> Result<Vec<Entry>> {
        records
            .scan(&ENTRIES.key().name(&self.farm).name(&self.turbine))
            .collect()
    }

    /// Stores a new version. The caller saves the line-up.
    pub(crate) fn add(
        &mut self,
        records: &mut Writer,
        model: &ModelVersion,
        simulations: Option<Checksum>,
    ) -> Result<()> {
        let record = &model.record;
        let version = model.version;
        let artifacts = [
            Some(record.artifact.clone()),
            Some(record.ledger.clone()),
            record.parent.clone(),
            simulations,
        ];
        let entry = Entry {
            farm: self.farm.clone(),
            turbine: self.turbine.clone(),
            version,
            stage: model.stage,
            job: model.job,
            artifacts: artifacts.into_iter().flatten().collect(),
        };
        self.latest = version;
        records.put(self.key(&ENTRIES, version), &entry)?;
        records.put(self.key(&DETAILS, version), model)
    }

    /// Deletes a version. The caller saves the line-up.
    pub(crate) fn remove(&mut self, records: &mut Writer, version: Version) {
        self.earlier.retain(|earlier| *earlier != version);
        self.delete_records(records, version);
    }

    fn delete_records(&self, records: &mut Writer, version: Version) {
        records.delete(self.key(&ENTRIES, version));
        records.delete(self.key(&DETAILS, version));
    }

    /// Takes the line-up and all its versions out of the registry.
    pub(crate) fn detach(self, records: &mut Writer) -> Result<DetachedModels> {
        let mut versions = Vec::new();
        for entry in self.entries(records)? {
            let model = self.model(records, entry.version)?;
            self.delete_records(records, entry.version);
            versions.push((entry, model));
        }
        records.delete(LINEUPS.key().name(&self.farm).name(&self.turbine));
        Ok(DetachedModels {
            lineup: self,
            versions,
        })
    }

    pub(crate) fn set_stage(
        &self,
        records: &mut Writer,
        version: Version,
        stage: Stage,
    ) -> Result<()> {
        let entry = records
            .get(&self.key(&ENTRIES, version))?
            .ok_or_else(|| self.not_found(version))?;
        records.put(self.key(&ENTRIES, version), &Entry { stage, ..entry })
    }

    pub(crate) fn set_gate(
        &self,
        records: &mut Writer,
        version: Version,
        gate: Gate,
    ) -> Result<()> {
        let model = ModelVersion {
            gate: Some(gate),
            ..self.model(records, version)?
        };
        records.put(self.key(&DETAILS, version), &model)
    }
}

/// A turbine's line-up and versions, while they belong to no turbine.
#[derive(Serialize, Deserialize)]
pub(crate) struct DetachedModels {
    lineup: Lineup,
    versions: Vec<(Entry, ModelVersion)>,
}

impl DetachedModels {
    pub(crate) fn count(&self) -> usize {
        self.versions.len()
    }

    pub(crate) fn artifacts(self) -> impl Iterator<Item = Checksum> {
        self.versions
            .into_iter()
            .flat_map(|(entry, _)| entry.artifacts)
    }

    /// Stores the line-up and the versions under a turbine that has no versions.
    pub(crate) fn attach(self, records: &mut Writer, turbine: &TurbineId) -> Result<()> {
        if self.versions.is_empty() {
            return Ok(());
        }
        let lineup = Lineup {
            turbine: turbine.clone(),
            ..self.lineup
        };
        for (mut entry, mut model) in self.versions {
            entry.turbine = turbine.clone();
            model.record.turbine = turbine.clone();
            records.put(lineup.key(&ENTRIES, entry.version), &entry)?;
            records.put(lineup.key(&DETAILS, entry.version), &model)?;
        }
        lineup.save(records)
    }
}

/// The turbine's line-up, and the version that `name` asks for: by default the live one.
fn resolve(records: &Reader, name: &ModelName) -> Result<(Lineup, Version)> {
    let ModelName {
        farm,
        turbine,
        version,
    } = name;
    let lineup = Lineup::read(records, farm, turbine)?;
    let Some(version) = version.or(lineup.live_version()) else {
        farms::require(records, farm)?;
        return Err(Error::not_found(format!(
            "turbine {:?} of farm {farm} has no live model; `rotorwatch train` makes one",
            turbine.as_str()
        )));
    };
    Ok((lineup, version))
}

pub(crate) fn get(records: &Reader, name: &ModelName) -> Result<ModelVersion> {
    let (lineup, version) = resolve(records, name)?;
    lineup.model(records, version)
}

/// The version that `name` asks for, and its model's artifact. It reads much less than [`get`].
pub(crate) fn artifact(records: &Reader, name: &ModelName) -> Result<(Version, Checksum)> {
    let (lineup, version) = resolve(records, name)?;
    let entry = records.get(&lineup.key(&ENTRIES, version))?;
    let artifact = entry.and_then(|entry| entry.artifacts.into_iter().next());
    Ok((version, artifact.ok_or_else(|| lineup.not_found(version))?))
}

pub(crate) fn list(
    records: &Reader,
    filter: &ModelFilter,
    page: &PageRequest,
) -> Result<Page<ModelVersion>> {
    let farm = filter.farm.as_ref();
    if let Some(farm) = farm {
        farms::require(records, farm)?;
    }

    let wanted_turbine = filter.turbine.as_ref();
    // Keys start with the farm, so the turbine narrows the scan only if the farm is given too.
    let turbine_in_key = farm.and(wanted_turbine);
    let matches_turbine =
        |turbine: &TurbineId| wanted_turbine.is_none_or(|wanted| wanted == turbine);
    let matches_job = |job: JobId| filter.job.is_none_or(|wanted| wanted == job);

    // The line-ups name the live versions and the candidates, which saves scanning all versions.
    if let Some(stage @ (Stage::Live | Stage::Candidate)) = filter.stage {
        let prefix = LINEUPS.key().name_or_any(farm).name_or_any(turbine_in_key);
        return records.page(&prefix, None, page, |lineup| {
            let version = match stage {
                Stage::Live => lineup.live_version(),
                _ => lineup.candidate_version(),
            };
            match version {
                Some(version) if matches_turbine(&lineup.turbine) => {
                    let model = lineup.model(records, version)?;
                    Ok(matches_job(model.job).then_some(model))
                }
                _ => Ok(None),
            }
        });
    }

    let prefix = ENTRIES.key().name_or_any(farm).name_or_any(turbine_in_key);
    records.page(&prefix, None, page, |entry| {
        let matches_stage = filter.stage.is_none_or(|wanted| wanted == entry.stage);
        if !(matches_turbine(&entry.turbine) && matches_job(entry.job) && matches_stage) {
            return Ok(None);
        }
        let lineup = Lineup::read(records, &entry.farm, &entry.turbine)?;
        lineup.model(records, entry.version).map(Some)
    })
}

/// The artifacts that a farm's versions refer to.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts = Vec::new();
    for entry in records.scan(&ENTRIES.key().name(farm)) {
        artifacts.extend(entry?.artifacts);
    }
    Ok(artifacts)
}

/// The jobs that a farm's versions come from.
pub(crate) fn jobs(records: &Reader, farm: &FarmId) -> Result<HashSet<JobId>> {
    records
        .scan(&ENTRIES.key().name(farm))
        .map(|entry| Ok(entry?.job))
        .collect()
}

/// Deletes all of a farm's versions, and returns how many there were.
pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete_all(&LINEUPS.key().name(farm))?;
    records.delete_all(&DETAILS.key().name(farm))?;
    records.delete_all(&ENTRIES.key().name(farm))
}
