//! The CARE to Compare benchmark: each labelled event is a farm of one turbine, trained and monitored on its own.

use anyhow::{Context, Result};
use futures::TryStreamExt;
use rotorwatch_domain::{Alarm, AlarmStep, Period, Role, Timestamp};
use rotorwatch_evaluate::{CareEvent, CareRow, CareScore};
use rotorwatch_rpc::{AlarmFilter, Selection};
use rotorwatch_scada::CareCase;
use serde::Serialize;

use crate::{
    choice::Chosen,
    input::Input,
    output::{self, Format, cell, say},
    trial::{self, Ground},
};

#[derive(Serialize)]
struct Judged {
    event: String,
    #[serde(flatten)]
    result: CareEvent,
}

/// The periods in which a warning or worse stood, from an alarm's steps in order. Each is judged by the severity
/// that the alarm had then.
fn flagged(steps: &[Alarm]) -> Vec<Period> {
    let ends = |alarm: &Alarm| alarm.history.last().is_some_and(|change| change.step == AlarmStep::Cleared);
    let time = |alarm: &Alarm| alarm.history.last().map(|change| change.at);
    let periods = steps.iter().enumerate().filter(|(_, alarm)| alarm.is_warning() && !ends(alarm)).map(
        |(index, alarm)| {
            Period::between(
                time(alarm),
                steps[index..].iter().find(|later| later.id == alarm.id && ends(later)).and_then(time),
            )
        },
    );
    periods.collect()
}

async fn judge(case: &CareCase, ground: &Ground, chosen: &Chosen) -> Result<CareEvent> {
    let dataset = Input::of(vec![case.file.clone()]).read().await?;
    trial::require_signals(&dataset)?;
    trial::on_private_services(tempfile::tempdir()?.path(), ground.device, async |remote| {
        let trained = ground.train(remote, dataset, chosen, false).await?.0;
        let (detector, farm) = (&trained.remote.detector, &trained.farm);
        trained.remote.catch_up(&farm.id).await?;
        let count: usize =
            detector.alarms(&AlarmFilter::default()).await?.iter().map(|alarm| alarm.history.len()).sum();
        let steps = futures::StreamExt::take(detector.watch_alarms(None, &Default::default()).await?, count);
        let flagged = flagged(&steps.map_ok(|(_, alarm)| alarm).try_collect::<Vec<_>>().await?);

        let status = farm.signals.iter().find(|signal| signal.is(Role::Status));
        let (mut rows, mut pieces) =
            (Vec::new(), detector.rows(&Selection::of(&farm.id, trained.monitored)).await?);
        while let Some((_, piece)) = pieces.try_next().await? {
            let statuses = status.and_then(|status| piece.column(&status.name));
            let row = |(row, &time): (usize, &Timestamp)| CareRow {
                flagged: flagged.iter().any(|period| period.contains(time)),
                normal_status: statuses.is_none_or(|statuses| statuses[row] == 0.0),
                inside: case.event.contains(time),
            };
            rows.extend(piece.times().iter().enumerate().map(row));
        }
        CareEvent::new(case.anomaly, &rows)
            .context("no prediction row lies between the event's start and end")
    })
    .await
}

pub(super) async fn run(
    cases: Vec<CareCase>,
    mut ground: Ground,
    chosen: &Chosen,
    format: Format,
) -> Result<()> {
    let (mut events, mut notes) = (Vec::new(), Vec::new());
    for case in &cases {
        let Some(prediction_from) = case.prediction_from else {
            notes.push(format!(
                "Event {} is left out: {} is missing or has no prediction rows.",
                case.id,
                case.file.display()
            ));
            continue;
        };
        ground.train_until = Some(prediction_from);
        events.push(Judged {
            event: case.id.clone(),
            result: judge(case, &ground, chosen).await.with_context(|| format!("event {}", case.id))?,
        });
    }
    let score = CareScore::new(&events.iter().map(|judged| judged.result).collect::<Vec<_>>());
    let score = score.context(
        "the CARE score needs the files of at least one anomaly and one normal event, in the datasets folder",
    )?;
    if format.json {
        return output::json(&serde_json::json!({ "care": score, "events": events, "notes": notes }));
    }
    output::notes(&notes);
    let rows = events.iter().map(|Judged { event, result }| {
        let label = if result.anomaly { "anomaly" } else { "normal" };
        [
            event.clone(),
            label.to_owned(),
            cell(result.detected.then_some("detected")),
            format!("{:.3}", result.pointwise),
            cell(result.earliness.map(|share| format!("{share:.3}"))),
        ]
    });
    output::table(["event", "label", "alarm", "F0.5 or accuracy", "earliness"], rows)?;
    let CareScore { score, coverage, accuracy, reliability, earliness } = score;
    say("")?;
    say(format_args!(
        "CARE score {score:.3}: coverage {coverage:.3}, accuracy {accuracy:.3}, reliability {reliability:.3}, earliness {earliness:.3}"
    ))
}
