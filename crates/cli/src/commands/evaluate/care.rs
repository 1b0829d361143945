//! The CARE to Compare benchmark: each labelled event is a farm of one turbine, trained and monitored on its own.

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::Alarm;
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

async fn judge(case: &CareCase, ground: &Ground, chosen: &Chosen) -> Result<CareEvent> {
    let dataset = Input::of(vec![case.file.clone()]).read().await?;
    trial::require_signals(&dataset)?;
    trial::on_private_services(tempfile::tempdir()?.path(), ground.device, async |remote| {
        let (trained, _) = ground.train(remote, dataset, chosen).await?;
        let farm = &trained.farm;
        let detector = &trained.remote.detector;
        trained.remote.catch_up(&farm.id).await?;
        let alarms = detector.alarms(&AlarmFilter::default()).await?;
        let step_count: usize = alarms.iter().map(|alarm| alarm.history.len()).sum();
        let steps = detector
            .watch_alarms(None, &Default::default())
            .await?
            .take(step_count);
        let steps: Vec<Alarm> = steps.map_ok(|(_, alarm)| alarm).try_collect().await?;

        let mut rows = Vec::new();
        let mut pieces = detector
            .rows(&Selection::of(&farm.id, trained.monitored))
            .await?;
        while let Some((_, piece)) = pieces.try_next().await? {
            rows.extend(CareRow::of_rows(&piece, &farm.signals, &steps, case.event));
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
    let mut events = Vec::new();
    let mut notes = Vec::new();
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
            result: judge(case, &ground, chosen)
                .await
                .with_context(|| format!("event {}", case.id))?,
        });
    }
    let score = CareScore::new(
        &events
            .iter()
            .map(|judged| judged.result)
            .collect::<Vec<_>>(),
    );
    let score = score.context(
        "the CARE score needs the files of at least one anomaly and one normal event, in the datasets folder",
    )?;
    if format.json {
        return output::json(
            &serde_json::json!({ "care": score, "events": events, "notes": notes }),
        );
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
    output::table(
        ["event", "label", "alarm", "F0.5 or accuracy", "earliness"],
        rows,
    )?;
    let CareScore {
        score,
        coverage,
        accuracy,
        reliability,
        earliness,
    } = score;
    say("")?;
    say(format_args!(
        "CARE score {score:.3}: coverage {coverage:.3}, accuracy {accuracy:.3}, reliability {reliability:.3}, earliness {earliness:.3}"
    ))
}
