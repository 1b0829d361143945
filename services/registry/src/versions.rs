//! Numbered model versions, and each turbine's line-up of them.

use rotorwatch_domain::{
    Checksum, Error, FarmId, Gate, JobId, ModelVersion, Result, Stage, Timestamp, TurbineId,
    Version,
};
use rotorwatch_rpc::{ModelFilter, ModelName};
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::farms;

/// By farm, turbine and number. Listings and retention go through these, which are small.
const ENTRIES: Table<Entry> = Table::new("version");
/// By the same. Their stage and pin are filled in when they are read.
const DETAILS: Table<ModelVersion> = Table::new("version_detail");
/// By farm and turbine.
const LINEUPS: Table<Lineup> = Table::new("lineup");

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) farm: FarmId,
    pub(crate) turbine: TurbineId,
    pub(crate) version: Version,
    pub(crate) stage: Stage,
    job: JobId,
    /// All that it takes to serve it and to train it again. The model's own artifact is the first.
    pub(crate) artifacts: Vec<Checksum>,
}

/// A turbine's live version, its candidate, and the versions that it can be rolled back to.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Lineup {
    pub(crate) farm: FarmId,
    pub(crate) turbine: TurbineId,
    pub(crate) latest: Version,
    /// With the end of its training rows.
    pub(crate) live: Option<(Version, Timestamp)>,
    pub(crate) pinned: bool,
    /// Those that were live before. A rollback goes to the last.
    pub(crate) earlier: Vec<Version>,
    pub(crate) candidate: Option<Candidate>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Candidate {
    pub(crate) version: Version,
    /// Whether its job asked that only a person promote it.
    pub(crate) held: bool,
    /// Once the turbine has rows from this time, it is to be judged.
    pub(crate) due: Option<Timestamp>,
}

fn key<T>(table: &Table<T>, farm: &FarmId, turbine: &TurbineId, version: Version) -> Key<T> {
    table
        .key()
        .name(farm)
        .name(turbine)
        .number(version.0.into())
}

impl Lineup {
    /// An empty one for a turbine that has no version.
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

    pub(crate) fn live_version(&self) -> Option<Version> {
        self.live.map(|(version, _)| version)
    }

    fn key<T>(&self, table: &Table<T>, version: Version) -> Key<T> {
        key(table, &self.farm, &self.turbine, version)
    }

    fn absent(&self, version: Version) -> Error {
        Error::not_found(format!(
            "turbine {:?} of farm {} has no version {version}",
            self.turbine.as_str(),
            self.farm
        ))
    }

    pub(crate) fn model(&self, records: &Reader, version: Version) -> Result<ModelVersion> {
        let both = records
            .get(&self.key(&ENTRIES, version))?
            .zip(records.get(&self.key(&DETAILS, version))?);
        let (Entry { stage, .. }, model) = both.ok_or_else(|| self.absent(version))?;
        Ok(ModelVersion {
            stage,
            pinned: self.pinned && stage == Stage::Live,
            ..model
        })
    }

    pub(crate) fn entries(&self, records: &Reader) -> Result<Vec<Entry>> {
        records
            .scan(&ENTRIES.key().name(&self.farm).name(&self.turbine))
            .collect()
    }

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

    pub(crate) fn remove(&mut self, records: &mut Writer, version: Version) {
        self.earlier.retain(|own| *own != version);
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
            .ok_or_else(|| self.absent(version))?;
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

    /// Gives them to a turbine that has no versions.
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

/// The turbine's line-up, and the version that the name stands for.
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

/// The version that the name stands for, and its model's artifact. It reads much less than [`get`].
pub(crate) fn artifact(records: &Reader, name: &ModelName) -> Result<(Version, Checksum)> {
    let (lineup, version) = resolve(records, name)?;
    let entry = records.get(&lineup.key(&ENTRIES, version))?;
    let artifact = entry.and_then(|entry| entry.artifacts.into_iter().next());
    Ok((version, artifact.ok_or_else(|| lineup.absent(version))?))
}

pub(crate) fn list(
    records: &Reader,
    filter: &ModelFilter,
    page: &PageRequest,
) -> Result<Page<ModelVersion>> {
    let ModelFilter {
        farm,
        turbine,
        stage,
        job,
    } = filter;
    farm.as_ref()
        .map(|farm| farms::require(records, farm))
        .transpose()?;
    let in_key = farm.as_ref().and(turbine.as_ref());
    let of_turbine = |own: &TurbineId| turbine.as_ref().is_none_or(|turbine| turbine == own);
    let of_job = |own: JobId| job.is_none_or(|job| job == own);
    if let Some(stage @ (Stage::Live | Stage::Candidate)) = *stage {
        return records.page(
            &LINEUPS.key().name_or_any(farm.as_ref()).name_or_any(in_key),
            None,
            page,
            |lineup| {
                let version = if stage == Stage::Live {
                    lineup.live_version()
                } else {
                    lineup.candidate.map(|own| own.version)
                };
                let model = version
                    .filter(|_| of_turbine(&lineup.turbine))
                    .map(|version| lineup.model(records, version));
                Ok(model.transpose()?.filter(|model| of_job(model.job)))
            },
        );
    }
    records.page(
        &ENTRIES.key().name_or_any(farm.as_ref()).name_or_any(in_key),
        None,
        page,
        |entry| {
            let wanted = of_turbine(&entry.turbine)
                && of_job(entry.job)
                && stage.is_none_or(|stage| stage == entry.stage);
            wanted
                .then(|| {
                    Lineup::read(records, &entry.farm, &entry.turbine)?
                        .model(records, entry.version)
                })
                .transpose()
        },
    )
}

/// All that a farm's versions name.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let entries = records
        .scan(&ENTRIES.key().name(farm))
        .collect::<Result<Vec<_>>>()?;
    Ok(entries
        .into_iter()
        .flat_map(|entry| entry.artifacts)
        .collect())
}

/// The jobs that a farm's versions come from.
pub(crate) fn jobs(records: &Reader, farm: &FarmId) -> Result<std::collections::HashSet<JobId>> {
    records
        .scan(&ENTRIES.key().name(farm))
        .map(|entry| Ok(entry?.job))
        .collect()
}

/// Deletes all of a farm's versions, and gives their count.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete_all(&LINEUPS.key().name(farm))?;
    records.delete_all(&DETAILS.key().name(farm))?;
    records.delete_all(&ENTRIES.key().name(farm))
}
