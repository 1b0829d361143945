//! Numbered model versions, and each turbine's live one.

use std::collections::HashSet;

use rotorwatch_domain::{
    Asset, Error, FarmId, Job, ModelRecord, ModelVersion, Result, Timestamp, Turbine, TurbineId, Version,
};
use rotorwatch_rpc::ModelName;
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table, Writer};

use crate::farms;

/// By farm, turbine and number. They never change; `live` is filled in from [`LIVE`] when they are read.
const VERSIONS: Table<ModelVersion> = Table::new("version");
/// By farm and turbine.
const LIVE: Table<(FarmId, TurbineId, Version)> = Table::new("live");

fn of_turbine(farm: &FarmId, turbine: &TurbineId) -> Key<ModelVersion> {
    VERSIONS.key().name(farm).name(turbine)
}

fn live(records: &Reader, farm: &FarmId, turbine: &TurbineId) -> Result<Option<Version>> {
    Ok(records.get(&LIVE.key().name(farm).name(turbine))?.map(|(.., version)| version))
}

/// Gives each model its turbine's next number, and makes it live.
pub(crate) fn register(records: &mut Writer, job: &Job, models: Vec<ModelRecord>) -> Result<()> {
    let (farm, mut seen) = (&job.spec.farm, HashSet::new());
    let turbines =
        models.iter().map(|record| Turbine { id: record.turbine.clone(), asset: Asset::default() });
    farms::put_turbines(records, farm, turbines.collect())?;
    for record in models {
        let turbine = record.turbine.clone();
        if !seen.insert(turbine.clone()) {
            return Err(Error::invalid(format!("the job has two models for turbine {turbine}")));
        }
        let latest = records.scan(&of_turbine(farm, &turbine)).next_back().transpose()?;
        let version = Version(latest.map_or(1, |latest| latest.version.0 + 1));
        let model = ModelVersion {
            farm: farm.clone(),
            version,
            live: false,
            model: job.spec.recipe.model.name.clone(),
            detector: job.spec.recipe.detector.name.clone(),
            recipe: job.spec.recipe.name.clone(),
            job: job.id,
            seed: job.spec.seed,
            created_at: Timestamp::now(),
            record,
        };
        records.put(of_turbine(farm, &turbine).number(version.0.into()), &model)?;
        if !job.spec.hold {
            records.put(LIVE.key().name(farm).name(&turbine), &(farm.clone(), turbine, version))?;
        }
    }
    Ok(())
}

pub(crate) fn get(records: &Reader, name: &ModelName) -> Result<ModelVersion> {
    let ModelName { farm, turbine, version } = name;
    let live = live(records, farm, turbine)?;
    let Some(version) = version.or(live) else {
        farms::get(records, farm)?;
        return Err(Error::not_found(format!(
            "turbine {:?} of farm {farm} has no model; `rotorwatch train` makes one",
            turbine.as_str()
        )));
    };
    let model = records.get(&of_turbine(farm, turbine).number(version.0.into()))?;
    let model = model.ok_or_else(|| {
        Error::not_found(format!("turbine {:?} of farm {farm} has no version {version}", turbine.as_str()))
    })?;
    Ok(ModelVersion { live: live == Some(version), ..model })
}

pub(crate) fn list(
    records: &Reader,
    farm: Option<&FarmId>,
    turbine: Option<&TurbineId>,
    live_only: bool,
    page: &PageRequest,
) -> Result<Page<ModelVersion>> {
    farm.map(|farm| farms::get(records, farm)).transpose()?;
    let (in_key, wanted) =
        (farm.and(turbine), |own: &TurbineId| turbine.is_none_or(|turbine| turbine == own));
    if live_only {
        return records.page(
            &LIVE.key().name_or_any(farm).name_or_any(in_key),
            None,
            page,
            |(farm, turbine, version)| {
                wanted(&turbine)
                    .then(|| get(records, &ModelName { farm, turbine, version: Some(version) }))
                    .transpose()
            },
        );
    }
    records.page(&VERSIONS.key().name_or_any(farm).name_or_any(in_key), None, page, |model| {
        let live = live(records, &model.farm, &model.record.turbine)? == Some(model.version);
        Ok(wanted(&model.record.turbine).then_some(ModelVersion { live, ..model }))
    })
}
