//! Reading the rows, scores and events behind an alarm.

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Farm, Period, Result, Span, Timestamp, TurbineId, TurbineStatus, Version,
};
use rotorwatch_report::{Evidence, Trace};
use rotorwatch_rpc::Selection;

use crate::{pages::series::read_history, visit::Visit};

/// The most peers on a chart. More lines would hide each other.
const MAX_PEERS: usize = 12;

pub(super) struct AlarmCharts {
    pub(super) evidence: Evidence,
    /// The chart of the same signal on the turbine's neighbours.
    pub(super) peers: Trace,
    /// The time of the farm's last row.
    pub(super) last_row: Timestamp,
}

/// The `MAX_PEERS` turbines nearest to `subject` in the sorted list `turbines`. Turbines with
/// neighbouring names mostly stand next to each other.
fn neighbours(mut turbines: Vec<TurbineId>, subject: &TurbineId) -> Vec<TurbineId> {
    turbines.retain(|turbine| turbine != subject);
    let position = turbines.partition_point(|turbine| turbine < subject);
    let centred_start = position.saturating_sub(MAX_PEERS / 2);
    let start = centred_start.min(turbines.len().saturating_sub(MAX_PEERS));
    turbines.into_iter().skip(start).take(MAX_PEERS).collect()
}

async fn add_turbine_history(visit: &Visit, charts: &mut AlarmCharts) -> Result<()> {
    let AlarmCharts {
        evidence, peers, ..
    } = charts;
    let alarm = &evidence.alarm;
    let selection = Selection {
        turbines: vec![alarm.turbine.clone()],
        signals: evidence.signals(),
        components: vec![alarm.component.clone()],
        ..Selection::of(&alarm.farm, evidence.period())
    };
    let (rows, scores) = read_history(visit, &selection).await?;
    peers.add_rows(&alarm.turbine, &rows);
    peers.add_scores(&alarm.turbine, &scores);
    evidence.add_history(&rows, &scores);
    Ok(())
}

/// Adds the peers' residuals if a model predicts the signal, and their reported values otherwise.
async fn add_peers(
    visit: &Visit,
    charts: &mut AlarmCharts,
    turbines: Vec<TurbineId>,
) -> Result<()> {
    let AlarmCharts {
        evidence, peers, ..
    } = charts;
    let signals = vec![evidence.alarm.lead_signal().clone()];
    let selection = Selection {
        turbines,
        signals,
        ..Selection::of(&evidence.alarm.farm, peers.period())
    };
    if peers.is_predicted() {
        let mut pieces = visit.detector.scores(&selection).await?;
        while let Some((turbine, scores)) = pieces.try_next().await? {
            peers.add_scores(&turbine, &scores);
        }
    } else {
        let mut pieces = visit.detector.rows(&selection).await?;
        while let Some((turbine, rows)) = pieces.try_next().await? {
            peers.add_rows(&turbine, &rows);
            evidence.add_other_rows(&turbine, &rows);
        }
    }
    Ok(())
}

/// When the turbine's first model took over. Earlier rows have no residuals. `None` unless the
/// alarm has a band and its onset is no earlier than that.
fn first_judged_row(alarm: &Alarm, statuses: &[TurbineStatus]) -> Option<Timestamp> {
    let status = statuses
        .iter()
        .find(|status| status.turbine == alarm.turbine)?;
    let first = status
        .model_changes
        .first()
        .filter(|change| change.version == Version(1))?;
    (alarm.band.is_some() && first.from <= alarm.onset).then_some(first.from)
}

pub(super) async fn gather(visit: &Visit, alarm: &Alarm, farm: &Farm) -> Result<AlarmCharts> {
    let statuses = visit.detector.statuses(&farm.id).await?;
    let last_row = statuses
        .iter()
        .filter_map(|status| status.last_row)
        .fold(alarm.raised_at, Timestamp::max);
    let monitored = Period::between(
        first_judged_row(alarm, &statuses),
        Some(last_row + Span::ROW),
    );

    let mut evidence = Evidence::new(alarm.clone(), farm, monitored);
    let events = visit
        .registry
        .events_of(&farm.id, Some(&alarm.turbine), evidence.period())
        .await?;
    evidence.add_events(&events);

    let turbines = neighbours(
        statuses.into_iter().map(|status| status.turbine).collect(),
        &alarm.turbine,
    );
    let mut charts = AlarmCharts {
        peers: evidence.peer_trace(&turbines),
        evidence,
        last_row,
    };
    if charts.evidence.needs_history() {
        add_turbine_history(visit, &mut charts).await?;
        // An empty list of turbines would select all of them.
        if !turbines.is_empty() {
            add_peers(visit, &mut charts, turbines).await?;
        }
    }
    Ok(charts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peers_are_the_nearest_by_name_even_at_a_farms_end() {
        let names = |numbers: &mut dyn Iterator<Item = u32>| -> Vec<TurbineId> {
            numbers
                .map(|number| format!("T{number:02}").parse().unwrap())
                .collect()
        };
        let neighbours_of =
            |subject: &str, count| neighbours(names(&mut (0..count)), &subject.parse().unwrap());
        assert_eq!(neighbours_of("T20", 40), names(&mut (14..20).chain(21..27)));
        assert_eq!(neighbours_of("T39", 40), names(&mut (27..39)));
        assert_eq!(neighbours_of("T00", 2), names(&mut (1..2)));
    }
}
