//! The layout of the CARE to Compare benchmark: `event_info.csv`, and `datasets/<event_id>.csv` for each event.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Error, Period, Result, Span, Timestamp};

use crate::{Options, heading::Heading, notes::Notes, source::Source, table::Table};

/// One labelled event of a wind farm.
#[derive(Clone, Debug)]
pub struct CareCase {
    pub id: String,
    pub anomaly: bool,
    /// The times of its rows.
    pub event: Period,
    pub file: PathBuf,
    /// The time of the file's first prediction row; absent if it has none, or is not there.
    pub prediction_from: Option<Timestamp>,
}

/// Shows `visit` the named cells of each row, until it breaks.
fn each_row<const N: usize>(
    path: &Path,
    names: [&str; N],
    mut visit: impl FnMut([String; N]) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let notes = &mut Notes::default();
    for source in Source::expand(path, notes)? {
        for table in Table::open(source, &Options::default(), notes)? {
            let heading = Heading::new(&table, table.top(40)?)?;
            let columns = names.iter().map(|name| {
                heading
                    .column(name)
                    .ok_or_else(|| table.error(format_args!("it has no column {name}")))
            });
            let columns: Vec<usize> = columns.collect::<Result<_>>()?;
            table.scan(&mut |line, row| match line > heading.last_line {
                true => visit(std::array::from_fn(|index| {
                    row.cell(columns[index]).text().into_owned()
                }))
                .map_err(|error| table.error_at(line, error)),
                false => Ok(ControlFlow::Continue(())),
            })?;
        }
    }
    Ok(())
}

/// The events of one wind farm's folder; absent if the folder is not laid out so.
pub fn care_cases(folder: &Path) -> Result<Option<Vec<CareCase>>> {
    let list = folder.join("event_info.csv");
    let mut cases = Vec::new();
    if !list.is_file() {
        return Ok(None);
    }
    each_row(
        &list,
        ["event_id", "event_label", "event_start", "event_end"],
        |[id, label, start, end]| {
            if !["anomaly", "normal"].contains(&label.as_str()) || id.parse::<u32>().is_err() {
                return Err(Error::invalid(
                    "an event needs a number, and the label anomaly or normal",
                ));
            }
            let event = Period::new(start.parse()?, end.parse::<Timestamp>()? + Span::ROW);
            let file = folder.join("datasets").join(format!("{id}.csv"));
            cases.push(CareCase {
                id,
                anomaly: label == "anomaly",
                event,
                file,
                prediction_from: None,
            });
            Ok(ControlFlow::Continue(()))
        },
    )?;
    for case in cases.iter_mut().filter(|case| case.file.is_file()) {
        each_row(&case.file, ["time_stamp", "train_test"], |[time, part]| {
            case.prediction_from = (part == "prediction").then(|| time.parse()).transpose()?;
            Ok(if case.prediction_from.is_some() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
    }
    Ok(Some(cases))
}
