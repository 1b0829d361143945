//! Printing the results on the CARE to Compare benchmark.

use anyhow::Result;
use rotorwatch_workflows::evaluation::care::{CareResults, ScoredEvent};
use serde_json::json;

use crate::output::{self, Format, blank_line, cell, say};

pub(super) fn print(results: &CareResults, format: Format) -> Result<()> {
    let CareResults {
        score,
        events,
        notes,
    } = results;
    if format.json {
        return output::json(&json!({ "care": score, "events": events, "notes": notes }));
    }

    output::notes(notes);
    let header = ["event", "label", "alarm", "F0.5 or accuracy", "earliness"];
    output::table(header, events.iter().map(event_row))?;
    blank_line()?;
    say(format_args!(
        "CARE score {:.3}: coverage {:.3}, accuracy {:.3}, reliability {:.3}, earliness {:.3}",
        score.score, score.coverage, score.accuracy, score.reliability, score.earliness
    ))
}

fn event_row(scored: &ScoredEvent) -> [String; 5] {
    let result = &scored.result;
    let label = if result.anomaly { "anomaly" } else { "normal" };
    [
        scored.event.clone(),
        label.to_owned(),
        cell(result.detected.then_some("detected")),
        format!("{:.3}", result.pointwise),
        cell(result.earliness.map(|share| format!("{share:.3}"))),
    ]
}
