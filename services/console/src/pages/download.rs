//! The rows behind a turbine's chart, all of them, as CSV.

use rotorwatch_domain::{Error, Result, inert};

use super::series::Series;
use crate::{answer::Reply, visit::Visit};

const HEADER: [&str; 9] = [
    "turbine",
    "time",
    "signal",
    "unit",
    "observed",
    "mean",
    "std",
    "condition",
    "level",
];

/// Only what is safe in a header and in a file's name.
fn file_name(text: &str) -> String {
    let words = text
        .split(|letter: char| !letter.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty());
    words
        .collect::<Vec<_>>()
        .join("-")
        .chars()
        .take(120)
        .chain(".csv".chars())
        .collect()
}

pub(crate) async fn rows(visit: Visit) -> Result<Reply> {
    let Series {
        turbine,
        signal,
        component,
        rows,
        scores,
        ..
    } = Series::read(&visit).await?;
    let observed = rows.column(&signal.name);
    let forecast = scores.forecast.signal(&signal.name);
    let chart = scores
        .charts
        .iter()
        .find(|chart| Some(&chart.component) == component.as_ref());
    let [name, signal_name, unit] = [
        turbine.id.as_str(),
        signal.name.as_str(),
        signal.unit.as_str(),
    ]
    .map(inert);
    let mut file = csv::Writer::from_writer(Vec::new());
    file.write_record(HEADER).map_err(Error::internal_from)?;
    for (row, time) in rows.times().iter().enumerate() {
        let scored = scores.forecast.times.binary_search(time).ok();
        let of =
            |values: Option<&Vec<f32>>| Some(values?[scored?]).filter(|value| value.is_finite());
        let record = (
            (&name, time, &signal_name, &unit),
            observed
                .map(|values| values[row])
                .filter(|value| value.is_finite()),
            (
                of(forecast.map(|own| &own.mean)),
                of(forecast.map(|own| &own.std)),
            ),
            scored.map(|row| scores.forecast.conditions[row].as_str()),
            of(chart.map(|chart| &chart.levels)),
        );
        file.serialize(record).map_err(Error::internal_from)?;
    }
    let name = file_name(&format!("rotorwatch {} {}", turbine.id, signal.name));
    Ok(Reply::Csv(
        name,
        file.into_inner().map_err(Error::internal_from)?,
    ))
}
