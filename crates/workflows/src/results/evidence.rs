//! Fetching the rows and scores that the report shows for each alarm. One turbine's history is in
//! memory at a time.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use futures::TryStreamExt;
use rotorwatch_domain::{Alarm, Event, Farm, FarmId, Frame, Period, Scores, TurbineId};
use rotorwatch_report::Evidence;
use rotorwatch_rpc::{Detector, Selection};

/// Returns the evidence for each alarm, in the alarms' order.
pub(super) async fn gather(
    detector: &Detector,
    farm: &Farm,
    alarms: &[Alarm],
    events: &[Event],
    monitored: Period,
) -> Result<Vec<Evidence>> {
    let mut all_evidence = Vec::new();
    for alarm in alarms {
        let mut evidence = Evidence::new(alarm.clone(), farm, monitored);
        evidence.add_events(events);
        all_evidence.push(evidence);
    }

    add_histories(detector, &farm.id, &mut all_evidence).await?;
    add_other_turbines(detector, &farm.id, &mut all_evidence).await?;
    Ok(all_evidence)
}

/// Adds the rows and scores of each alarm's turbine.
async fn add_histories(
    detector: &Detector,
    farm: &FarmId,
    all_evidence: &mut [Evidence],
) -> Result<()> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<&mut Evidence>>::new();
    for evidence in all_evidence {
        if evidence.needs_history() {
            let turbine = evidence.alarm.turbine.clone();
            by_turbine.entry(turbine).or_default().push(evidence);
        }
    }

    for (turbine, turbine_evidence) in by_turbine {
        let Some(mut selection) = selection_for(farm, &turbine_evidence) else {
            continue;
        };
        selection.turbines = vec![turbine];

        let row_batches = detector.rows(&selection).await?;
        let rows = Frame::merge(row_batches.map_ok(|(_, rows)| rows).try_collect().await?);

        let mut scores = Scores::default();
        let mut score_batches = detector.scores(&selection).await?;
        while let Some((_, batch)) = score_batches.try_next().await? {
            scores.append(batch);
        }

        for evidence in turbine_evidence {
            evidence.add_history(&rows, &scores);
        }
    }
    Ok(())
}

/// Adds the other turbines' rows where no model predicts the alarm's signal, since the report then
/// shows the signal against the same signal on those turbines.
async fn add_other_turbines(
    detector: &Detector,
    farm: &FarmId,
    all_evidence: &mut [Evidence],
) -> Result<()> {
    let mut unpredicted: Vec<&mut Evidence> = all_evidence
        .iter_mut()
        .filter(|evidence| evidence.needs_history() && !evidence.trace.is_predicted())
        .collect();
    let Some(selection) = selection_for(farm, &unpredicted) else {
        return Ok(());
    };

    let mut batches = detector.rows(&selection).await?;
    while let Some((turbine, rows)) = batches.try_next().await? {
        for evidence in &mut unpredicted {
            evidence.add_other_rows(&turbine, &rows);
        }
    }
    Ok(())
}

/// The period, signals and components that a group of alarms needs, on every turbine. Returns
/// `None` if the group is empty.
fn selection_for(farm: &FarmId, group: &[&mut Evidence]) -> Option<Selection> {
    let periods = group.iter().map(|evidence| evidence.period());
    let period = periods.reduce(Period::spanning)?;

    let mut signals = BTreeSet::new();
    let mut components = BTreeSet::new();
    for evidence in group {
        signals.extend(evidence.signals());
        components.insert(evidence.alarm.component.clone());
    }
    Some(Selection {
        signals: signals.into_iter().collect(),
        components: components.into_iter().collect(),
        ..Selection::of(farm, period)
    })
}
