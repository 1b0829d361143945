//! The layout of the CARE to Compare benchmark: `event_info.csv`, and `datasets/<event_id>.csv` for
//! each event.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Error, Period, Result, Span, Timestamp};

use crate::{
    Options,
    heading::Heading,
    notes::Notes,
    source::Source,
    table::{Table, break_if},
};

/// One labelled event of a wind farm.
#[derive(Clone, Debug)]
pub struct CareCase {
    pub id: String,
    pub anomaly: bool,
    /// The period that the event's rows cover.
    pub event: Period,
    pub file: PathBuf,
    /// The time of the file's first prediction row. `None` if it has no such row, or if the file is
    /// missing.
    pub prediction_from: Option<Timestamp>,
}

/// Calls `visit` with each row's cells in the columns `names`, until it breaks.
fn visit_rows<const N: usize>(
    path: &Path,
    names: [&str; N],
    mut visit: impl FnMut([String; N]) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let notes = &mut Notes::default();
    for source in Source::expand(path, notes)? {
        for table in Table::open(source, &Options::default(), notes)? {
            let heading = Heading::new(&table, table.short_sample()?)?;
            let columns = names.iter().map(|name| {
                heading
                    .column(name)
                    .ok_or_else(|| table.error(format_args!("it has no column {name}")))
            });
            let columns: Vec<usize> = columns.collect::<Result<_>>()?;

            table.scan(&mut |line, row| {
                if line <= heading.last_line {
                    return Ok(ControlFlow::Continue(()));
                }
                let cells =
                    std::array::from_fn(|index| row.cell(columns[index]).text().into_owned());
                visit(cells).map_err(|error| table.error_at(line, error))
            })?;
        }
    }
    Ok(())
}

/// Reads the events of one wind farm's folder. `None` if the folder has no `event_info.csv`.
pub fn care_cases(folder: &Path) -> Result<Option<Vec<CareCase>>> {
    let event_list = folder.join("event_info.csv");
    if !event_list.is_file() {
        return Ok(None);
    }

    let mut cases = Vec::new();
    visit_rows(
        &event_list,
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
        visit_rows(&case.file, ["time_stamp", "train_test"], |[time, part]| {
            case.prediction_from = (part == "prediction").then(|| time.parse()).transpose()?;
            Ok(break_if(case.prediction_from.is_some()))
        })?;
    }
    Ok(Some(cases))
}
