//! What a job learns from.

use std::collections::BTreeMap;

use rotorwatch_domain::{Asset, Error, Frame, JobSpec, Period, Result, Statistic, TurbineId};
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_rpc::Registry;
use rotorwatch_store::{History, Objects, Segment};

/// The farm's rows and events within the job's period, and the period that those rows span.
pub(crate) async fn load(
    registry: &Registry,
    objects: &Objects,
    spec: &JobSpec,
) -> Result<(FarmHistory, Period)> {
    let mut signals = registry.farm(&spec.farm).await?.signals;
    signals.retain(|signal| {
        let picked = spec.recipe.inputs.iter().chain(&spec.recipe.targets).any(|pick| pick.matches(signal));
        picked || signal.component.is_some() || (signal.role.is_some() && signal.statistic == Statistic::Mean)
    });
    let registered = registry.turbines(&spec.farm).await?.into_iter();
    let mut turbines: BTreeMap<TurbineId, (Asset, Vec<Frame>)> =
        registered.map(|turbine| (turbine.id, (turbine.asset, Vec::new()))).collect();

    let history = History::rows(objects, &spec.farm);
    let segments = history.segments().await?;
    for window in Segment::windows(&segments, spec.period) {
        for (id, mut rows) in history.read(&segments, window, None).await? {
            rows.retain(|name| signals.iter().any(|signal| signal.name == *name));
            turbines.entry(id).or_default().1.push(rows);
        }
    }
    let spanned =
        turbines.values().flat_map(|(_, frames)| frames).filter_map(Frame::period).reduce(Period::spanning);
    let spanned = spanned.ok_or_else(|| {
        Error::precondition(match segments.iter().map(|segment| segment.period).reduce(Period::spanning) {
            Some(stored) => format!("too little data to train on: the training period holds no rows; those of farm {} run from {} to {}", spec.farm, stored.from.date(), stored.until.date()),
            None => format!("farm {} has no rows to train on; import some, and give the trainer the same object store as the detector", spec.farm),
        })
    })?;

    let events = registry
        .events(&spec.farm, Period::between(None, Some(spec.period.until.min(spanned.until))))
        .await?;
    let turbines = turbines.into_iter().map(|(id, (asset, frames))| {
        let events = events.iter().filter(|event| event.turbine == id).cloned().collect();
        TurbineHistory { id, asset, rows: Frame::merge(frames), events }
    });
    Ok((FarmHistory { signals, turbines: turbines.collect(), recipe: spec.recipe.clone() }, spanned))
}
