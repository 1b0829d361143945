//! Any farm reads the same in every layout, and no damage to a layout causes a panic.

use proptest::prelude::*;

use super::{
    refusals::{PIECES, fixed_seed, reads_or_refuses},
    *,
};

const SIGNALS: [&str; 3] = ["Power", "WindSpeed", "GearOilTemp"];

/// For each turbine and row, the value of each signal.
#[derive(Clone, Debug)]
struct Farm(Vec<Vec<[f32; 3]>>);

fn farms() -> impl Strategy<Value = Farm> {
    let row = (400..20_000, 10..250, 200..800)
        .prop_map(|(power, wind, oil)| [power, wind, oil].map(|tenths| tenths as f32 / 10.0));
    (2..5_usize, 2..9_usize)
        .prop_flat_map(move |(turbines, rows)| {
            prop::collection::vec(prop::collection::vec(row.clone(), rows), turbines)
        })
        .prop_map(Farm)
}

fn turbine_name(turbine: usize) -> String {
    format!("WT{:02}", turbine + 1)
}

impl Farm {
    /// A line for each turbine and row, which `line` makes from the turbine's name, the time and
    /// the values.
    fn lines(&self, line: impl Fn(&str, Timestamp, [f32; 3]) -> String) -> Vec<String> {
        let mut lines = Vec::new();
        for (turbine, rows) in self.0.iter().enumerate() {
            lines.extend(
                rows.iter()
                    .enumerate()
                    .map(|(row, &values)| line(&turbine_name(turbine), time_of(row), values)),
            );
        }
        lines
    }

    /// A table with a row for each turbine and time. `keys` are the headers of those two columns.
    fn plain(&self, keys: &str, separator: &str) -> String {
        let lines = self.lines(|turbine, time, [power, wind, oil]| {
            format!("{turbine},{time},{power},{wind},{oil}")
        });
        format!("{keys},{}\n{}\n", SIGNALS.join(","), lines.join("\n")).replace(',', separator)
    }

    /// A table with a row for each turbine, signal and time.
    fn long(&self, header: &str, line: impl Fn(&str, &str, Timestamp, f32) -> String) -> String {
        let lines_of_row = |turbine: &str, time, values: [f32; 3]| {
            [0, 1, 2]
                .map(|signal| line(turbine, SIGNALS[signal], time, values[signal]))
                .join("\n")
        };
        format!("{header}\n{}\n", self.lines(lines_of_row).join("\n"))
    }

    /// The lines of a table with a column for each turbine and signal. `header` is given the
    /// turbine's name, the signal's name and the column's number.
    fn wide(
        &self,
        header: impl Fn(&str, &str, usize) -> String,
        cell: impl Fn(Timestamp, f32) -> String,
    ) -> Vec<String> {
        let pairs: Vec<(usize, usize)> = (0..3)
            .flat_map(|signal| (0..self.0.len()).map(move |turbine| (turbine, signal)))
            .collect();
        let headers = pairs.iter().zip(1..).map(|(&(turbine, signal), number)| {
            header(&turbine_name(turbine), SIGNALS[signal], number)
        });
        let mut lines = vec![headers.collect::<Vec<_>>().join(",")];
        for row in 0..self.0[0].len() {
            let cells: Vec<String> = pairs
                .iter()
                .map(|&(turbine, signal)| cell(time_of(row), self.0[turbine][row][signal]))
                .collect();
            lines.push(cells.join(","));
        }
        lines
    }

    /// The farm in each layout, with the layout's name.
    fn layouts(&self) -> Vec<(&'static str, String)> {
        let records = self.lines(|turbine, time, [power, wind, oil]| {
            format!(r#"{{"turbine": "{turbine}", "time": "{time}", "Power": {power}, "WindSpeed": {wind}, "GearOilTemp": {oil}}}"#)
        });
        let numbered = self.wide(
            |turbine, signal, number| format!("{turbine}_{signal} ({number})"),
            |_, value| value.to_string(),
        );
        let timed = self.wide(
            |turbine, signal, _| format!("{turbine}.{signal} Time,{turbine}.{signal}"),
            |time, value| format!("{time},{value}"),
        );
        vec![
            ("unnamed turbine column", self.plain("c1,time", ",")),
            ("bars", self.plain("turbine,time", "|")),
            (
                "full-width digits",
                self.plain("turbine,time", ",").replace(".5", "．５"),
            ),
            (
                "tags",
                self.long("Tag,Time,Value", |turbine, signal, time, value| {
                    format!("Hill.{turbine}.{signal},{time},{value}")
                }),
            ),
            (
                "tags and turbines",
                self.long("time,reading,asset,what", |turbine, signal, time, value| {
                    format!("{time},{value},{turbine},{signal}")
                }),
            ),
            (
                "numbered columns",
                table(&format!("Time,{}", numbered[0]), self.0[0].len(), |row| {
                    format!("{},{}", time_of(row), numbered[row + 1])
                }),
            ),
            ("a time for each tag", timed.join("\n")),
            ("JSON Lines", records.join("\n")),
            ("JSON", format!("[{}]", records.join(",\n"))),
            (
                "wrapped JSON",
                format!(r#"{{"farm": "Hill", "data": [{}]}}"#, records.join(",")),
            ),
        ]
    }
}

proptest! {
    #![proptest_config(fixed_seed(2, 40))]

    #[test]
    fn every_layout_gives_the_frames_of_the_plain_table(farm in farms()) {
        let plain = read(&[("a.csv", &farm.plain("turbine,time", ","))]).frames;
        prop_assert_eq!(plain.len(), farm.0.len());
        for (layout, text) in farm.layouts() {
            let read = read_with(&[("a.csv", text.as_bytes())], &Options::default());
            let frames = read.map(|read| read.frames).map_err(|error| error.message);
            prop_assert_eq!(frames, Ok(plain.clone()), "{}", layout);
        }
    }

    #[test]
    fn no_edit_of_any_layout_panics(
        farm in farms(),
        edits in prop::collection::vec(
            (any::<prop::sample::Index>(), 0..12_usize, prop::sample::select(&PIECES[..])),
            1..5,
        ),
    ) {
        for (layout, text) in farm.layouts() {
            let mut bytes = text.into_bytes();
            for (place, length, piece) in &edits {
                let at = place.index(bytes.len());
                bytes.splice(at..(at + length).min(bytes.len()), piece.bytes());
            }
            prop_assert!(reads_or_refuses(&bytes), "{}", layout);
        }
    }
}
