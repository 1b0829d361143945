//! Reading the rows, scores and events behind an alarm.

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Farm, Period, Result, Span, Timestamp, TurbineId, TurbineStatus, Version,
};
use rotorwatch_report::{Evidence, Trace};
use rotorwatch_rpc::Selection;

use crate::{pages::series::read_history, visit::Visit};

/// More lines than these hide each other.
const MOST_PEERS: usize = 12;

pub(super) struct Gathered {
    pub(super) evidence: Evidence,
    /// The same signal beside the turbine's neighbours.
    pub(super) peers: Trace,
    /// Of the whole farm.
    pub(super) last_row: Timestamp,
}

/// Those next to it by name, which mostly stand next to it too.
fn neighbours(mut turbines: Vec<TurbineId>, subject: &TurbineId) -> Vec<TurbineId> {
    turbines.retain(|turbine| turbine != subject);
    let first = turbines
        .partition_point(|turbine| turbine < subject)
        .saturating_sub(MOST_PEERS / 2);
    let first = first.min(turbines.len().saturating_sub(MOST_PEERS));
    turbines.into_iter().skip(first).take(MOST_PEERS).collect()
}

async fn add_own_history(visit: &Visit, gathered: &mut Gathered) -> Result<()> {
    let Gathered {
        evidence, peers, ..
    } = gathered;
    let alarm = &evidence.alarm;
    let wanted = Selection {
        turbines: vec![alarm.turbine.clone()],
        signals: evidence.signals(),
        components: vec![alarm.component.clone()],
        ..Selection::of(&alarm.farm, evidence.period())
    };
    let (rows, scores) = read_history(visit, &wanted).await?;
    peers.add_rows(&alarm.turbine, &rows);
    peers.add_scores(&alarm.turbine, &scores);
    evidence.add_history(&rows, &scores);
    Ok(())
}

/// Their residuals if a model predicts the signal, and otherwise what they reported.
async fn add_peers(visit: &Visit, gathered: &mut Gathered, turbines: Vec<TurbineId>) -> Result<()> {
    let Gathered {
        evidence, peers, ..
    } = gathered;
    let signals = vec![evidence.alarm.lead().clone()];
    let wanted = Selection {
        turbines,
        signals,
        ..Selection::of(&evidence.alarm.farm, peers.period())
    };
    if peers.is_predicted() {
        let mut pieces = visit.detector.scores(&wanted).await?;
        while let Some((turbine, scores)) = pieces.try_next().await? {
            peers.add_scores(&turbine, &scores);
        }
    } else {
        let mut pieces = visit.detector.rows(&wanted).await?;
        while let Some((turbine, rows)) = pieces.try_next().await? {
            peers.add_rows(&turbine, &rows);
            evidence.add_other_rows(&turbine, &rows);
        }
    }
    Ok(())
}

/// Where the turbine's first model took over, for an alarm that is drawn against a band. Earlier rows have no residuals.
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

pub(super) async fn gather(visit: &Visit, alarm: &Alarm, farm: &Farm) -> Result<Gathered> {
    let statuses = visit.detector.statuses(&farm.id).await?;
    let last_row = statuses
        .iter()
        .filter_map(|status| status.last_row)
        .fold(alarm.raised_at, Timestamp::max);
    let known = Period::between(
        first_judged_row(alarm, &statuses),
        Some(last_row + Span::ROW),
    );
    let mut evidence = Evidence::new(alarm.clone(), farm, known);
    let events = visit
        .registry
        .events_of(&farm.id, Some(&alarm.turbine), evidence.period())
        .await?;
    evidence.add_events(&events);
    let turbines = neighbours(
        statuses.into_iter().map(|status| status.turbine).collect(),
        &alarm.turbine,
    );
    let mut gathered = Gathered {
        peers: evidence.peer_trace(&turbines),
        evidence,
        last_row,
    };
    if gathered.evidence.needs_history() {
        add_own_history(visit, &mut gathered).await?;
        // An empty list of turbines would select all of them.
        if !turbines.is_empty() {
            add_peers(visit, &mut gathered, turbines).await?;
        }
    }
    Ok(gathered)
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
        let of =
            |subject: &str, count| neighbours(names(&mut (0..count)), &subject.parse().unwrap());
        assert_eq!(of("T20", 40), names(&mut (14..20).chain(21..27)));
        assert_eq!(of("T39", 40), names(&mut (27..39)));
        assert_eq!(of("T00", 2), names(&mut (1..2)));
    }
}
