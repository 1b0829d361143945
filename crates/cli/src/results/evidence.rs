//! Reading what the report's evidence needs. One turbine's history is in memory at a time.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use futures::TryStreamExt;
use rotorwatch_domain::{Alarm, Event, Farm, FarmId, Frame, Period, Scores, TurbineId};
use rotorwatch_report::Evidence;
use rotorwatch_rpc::{Detector, Selection};

/// What all of these need, on every turbine. Absent if there are none.
fn needed_by(farm: &FarmId, evidence: &[&mut Evidence]) -> Option<Selection> {
    let period = evidence
        .iter()
        .map(|evidence| evidence.period())
        .reduce(Period::spanning)?;
    let signals: BTreeSet<_> = evidence
        .iter()
        .flat_map(|evidence| evidence.signals())
        .collect();
    let components: BTreeSet<_> = evidence
        .iter()
        .map(|evidence| evidence.alarm.component.clone())
        .collect();
    Some(Selection {
        signals: signals.into_iter().collect(),
        components: components.into_iter().collect(),
        ..Selection::of(farm, period)
    })
}

async fn add_histories(
    detector: &Detector,
    farm: &FarmId,
    evidence: &mut [Evidence],
) -> Result<()> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<&mut Evidence>>::new();
    for evidence in evidence
        .iter_mut()
        .filter(|evidence| evidence.needs_history())
    {
        by_turbine
            .entry(evidence.alarm.turbine.clone())
            .or_default()
            .push(evidence);
    }
    for (turbine, of_turbine) in by_turbine {
        let Some(needed) = needed_by(farm, &of_turbine) else {
            continue;
        };
        let wanted = Selection {
            turbines: vec![turbine],
            ..needed
        };
        let rows = Frame::merge(
            detector
                .rows(&wanted)
                .await?
                .map_ok(|(_, rows)| rows)
                .try_collect()
                .await?,
        );
        let mut scores = Scores::default();
        let mut pieces = detector.scores(&wanted).await?;
        while let Some((_, later)) = pieces.try_next().await? {
            scores.append(later);
        }
        for evidence in of_turbine {
            evidence.add_history(&rows, &scores);
        }
    }
    Ok(())
}

/// A signal that no model predicts is shown against the other turbines'.
async fn add_other_turbines(
    detector: &Detector,
    farm: &FarmId,
    evidence: &mut [Evidence],
) -> Result<()> {
    let mut unpredicted: Vec<&mut Evidence> = evidence
        .iter_mut()
        .filter(|evidence| evidence.needs_history() && !evidence.trace.is_predicted())
        .collect();
    let Some(wanted) = needed_by(farm, &unpredicted) else {
        return Ok(());
    };
    let mut pieces = detector.rows(&wanted).await?;
    while let Some((turbine, rows)) = pieces.try_next().await? {
        for evidence in &mut unpredicted {
            evidence.add_other_rows(&turbine, &rows);
        }
    }
    Ok(())
}

pub(super) async fn gather(
    detector: &Detector,
    farm: &Farm,
    alarms: &[Alarm],
    events: &[Event],
    monitored: Period,
) -> Result<Vec<Evidence>> {
    let mut evidence: Vec<Evidence> = alarms
        .iter()
        .map(|alarm| Evidence::new(alarm.clone(), farm, monitored))
        .collect();
    for evidence in &mut evidence {
        evidence.add_events(events);
    }
    add_histories(detector, &farm.id, &mut evidence).await?;
    add_other_turbines(detector, &farm.id, &mut evidence).await?;
    Ok(evidence)
}
