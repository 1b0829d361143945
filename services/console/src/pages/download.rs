//! The download of all rows behind a turbine's chart, as CSV.

use rotorwatch_domain::{Error, Result, escape_formula};

use super::series::Series;
use crate::{reply::Reply, visit::Visit};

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

/// The most characters of a file's name, without its extension.
const LONGEST_FILE_STEM: usize = 120;

/// A name made of the ASCII letters and digits of `text`, which is safe in a header and on disk.
fn file_name(text: &str) -> String {
    let words: Vec<&str> = text
        .split(|letter: char| !letter.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let mut stem = words.join("-");
    stem.truncate(LONGEST_FILE_STEM);
    stem + ".csv"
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
    let turbine_name = escape_formula(turbine.id.as_str());
    let signal_name = escape_formula(signal.name.as_str());
    let unit = escape_formula(signal.unit.as_str());

    let mut file = csv::Writer::from_writer(Vec::new());
    file.write_record(HEADER).map_err(Error::internal_from)?;
    for (row, time) in rows.times().iter().enumerate() {
        let score_row = scores.forecast.times.binary_search(time).ok();
        let score =
            |values: Option<&Vec<f32>>| Some(values?[score_row?]).filter(|value| value.is_finite());
        let value = observed
            .map(|values| values[row])
            .filter(|value| value.is_finite());
        let mean = score(forecast.map(|forecast| &forecast.mean));
        let std = score(forecast.map(|forecast| &forecast.std));
        let condition = score_row.map(|row| scores.forecast.conditions[row].as_str());
        let level = score(chart.map(|chart| &chart.levels));
        let record = (
            &turbine_name,
            time,
            &signal_name,
            &unit,
            value,
            mean,
            std,
            condition,
            level,
        );
        file.serialize(record).map_err(Error::internal_from)?;
    }

    Ok(Reply::Csv {
        file_name: file_name(&format!("rotorwatch {} {}", turbine.id, signal.name)),
        bytes: file.into_inner().map_err(Error::internal_from)?,
    })
}
