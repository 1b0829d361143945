//! Asset tables: one row for each turbine, with its rating and its position.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
};

use rotorwatch_domain::{Asset, Result, Role, Turbine, TurbineId, Unit};

use crate::{
    Options,
    heading::Heading,
    meaning::Words,
    notes::{Notes, listed, quoted},
    number::{self, Value},
    table::{Row, Table},
    turbine_names::NameMatches,
};

pub(crate) struct AssetTable {
    label: String,
    rows: Vec<AssetRow>,
}

struct AssetRow {
    /// The row's cell in each column of names.
    names: Vec<String>,
    asset: Asset,
}

/// The positions of an asset table's columns.
struct AssetColumns {
    /// Every column that may name the turbine.
    names: Vec<usize>,
    rating: Option<usize>,
    rating_unit: Unit,
    latitude: Option<usize>,
    longitude: Option<usize>,
    elevation: Option<usize>,
    hub_height: Option<usize>,
    rotor_diameter: Option<usize>,
    manufacturer: Option<usize>,
    model: Option<usize>,
}

fn is_rating(words: &Words) -> bool {
    words.has_any_word(&["rated", "nominal", "capacity"])
        && !words.has_any(&["speed", "rpm", "factor", "voltage"])
        && !words.has_word("lost")
}

fn is_turbine_name(words: &Words) -> bool {
    words.has_any(&["name", "turbine"])
        && !words.has_any(&["farm", "category", "model"])
        && !is_rating(words)
}

fn is_longitude(words: &Words) -> bool {
    // The vocabulary gives `long` the concept `estimated`, so it means longitude only if the header
    // has no other concept.
    words.has("longitude") || (words.has_word("long") && words.is_only(&["estimated"]))
}

impl AssetColumns {
    /// `None` unless the table has a column of names, a column of numbers about the turbine, and no
    /// measured power.
    fn find(heading: &Heading) -> Option<Self> {
        let headers: Vec<Words> = heading
            .names
            .iter()
            .zip(&heading.units)
            .map(|(name, unit)| Words::of(name, unit))
            .collect();
        let find = |test: fn(&Words) -> bool| headers.iter().position(test);
        let rating = find(is_rating);
        let latitude = find(|words| words.has("latitude"));
        let longitude = find(is_longitude);
        let elevation = find(|words| words.has("elevation"));
        let hub_height = find(|words| words.has("hub") && words.has("height"));
        let rotor_diameter = find(|words| words.has("diameter"));

        let numeric = [
            rating,
            latitude,
            longitude,
            elevation,
            hub_height,
            rotor_diameter,
        ];
        let names: Vec<usize> = (0..headers.len())
            .filter(|&column| is_turbine_name(&headers[column]) && !numeric.contains(&Some(column)))
            .collect();
        if names.is_empty()
            || numeric.iter().all(Option::is_none)
            || headers.iter().any(|words| words.meaning().is(Role::Power))
        {
            return None;
        }

        Some(Self {
            names,
            rating,
            rating_unit: rating
                .map(|column| headers[column].unit(Some(Role::Power)))
                .unwrap_or_default(),
            latitude,
            longitude,
            elevation,
            hub_height,
            rotor_diameter,
            manufacturer: find(|words| words.has("manufacturer")),
            model: find(|words| {
                words.has("model") || (words.has("turbine") && words.has("category"))
            }),
        })
    }

    /// Converts a rating to kW. If the header states no unit, the rating's size shows it.
    fn kilowatts(&self, rating: f64) -> f64 {
        const MAX_MEGAWATTS: f64 = 25.0;
        const MIN_WATTS: f64 = 50_000.0;
        if self.rating_unit.standard().is_some() {
            let (scale, _) = self.rating_unit.to_standard();
            rating * scale
        } else if rating < MAX_MEGAWATTS {
            rating * 1e3
        } else if rating >= MIN_WATTS {
            rating / 1e3
        } else {
            rating
        }
    }

    /// A row's manufacturer and model, as far as it has them.
    fn turbine_type(&self, row: &Row) -> Option<String> {
        let columns = self.manufacturer.into_iter().chain(self.model);
        let texts: Vec<_> = columns.map(|column| row.cell(column).into_text()).collect();
        Some(texts.join(" ").trim().to_owned()).filter(|text| !text.is_empty())
    }
}

impl AssetTable {
    /// Reads the table. `None` if it is not an asset table.
    pub(crate) fn read(
        table: &Table,
        heading: &Heading,
        options: &Options,
        notes: &mut Notes,
    ) -> Option<Result<Self>> {
        let columns = AssetColumns::find(heading)?;
        let decimal = super::decimal(heading, options);
        let mut rows = Vec::new();
        // For each column, the line and text of its first cell that is not a number.
        let mut unreadable = BTreeMap::new();
        let scanned = table.scan(&mut |line, row| {
            let names: Vec<String> = columns
                .names
                .iter()
                .map(|&column| row.cell(column).text().into_owned())
                .collect();
            if line <= heading.last_line
                || names.iter().all(String::is_empty)
                || names[0].to_lowercase().starts_with("total")
            {
                return Ok(ControlFlow::Continue(()));
            }

            let mut number_in = |column: Option<usize>| {
                let column = column?;
                let cell = row.cell(column);
                match number::read(&cell, decimal) {
                    Value::Number(value) => Some(value),
                    Value::Missing => None,
                    Value::Other | Value::OtherDecimal => {
                        unreadable
                            .entry(column)
                            .or_insert_with(|| (line, quoted(&cell.text())));
                        None
                    }
                }
            };
            let asset = Asset {
                rated_power_kw: number_in(columns.rating).map(|rating| columns.kilowatts(rating)),
                latitude: number_in(columns.latitude),
                longitude: number_in(columns.longitude),
                elevation_m: number_in(columns.elevation),
                hub_height_m: number_in(columns.hub_height),
                rotor_diameter_m: number_in(columns.rotor_diameter),
                turbine_type: columns.turbine_type(row),
            };
            asset.check().map_err(|error| table.error_at(line, error))?;
            if asset != Asset::default() {
                rows.push(AssetRow { names, asset });
            }
            Ok(ControlFlow::Continue(()))
        });

        for (column, (line, text)) in unreadable {
            let cause = format!("{text} in {} is not a number", heading.names[column]);
            // A wrong rating would spoil every model, while the other facts are optional.
            if Some(column) == columns.rating {
                return Some(Err(table.error_at(line, cause)));
            }
            notes.add_for_file(
                &table.label,
                format_args!("{cause} (line {line}); such cells are left out."),
            );
        }
        Some(scanned.map(|()| Self {
            label: table.label.clone(),
            rows,
        }))
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The rows of the farm's turbines, by whichever column names them best. If `farm` is empty,
    /// all rows.
    pub(crate) fn turbines(
        self,
        farm: &[TurbineId],
        are_named_after_files: bool,
        notes: &mut Notes,
    ) -> Vec<Turbine> {
        let column_count = self.rows.first().map_or(0, |row| row.names.len());
        let match_column = |column: usize| {
            let names: BTreeSet<String> = self
                .rows
                .iter()
                .map(|row| row.names[column].clone())
                .collect();
            (
                column,
                NameMatches::new(&names, farm, are_named_after_files),
            )
        };
        // `max_by_key` takes the last of equals, so the first column must come last.
        let best = (0..column_count)
            .rev()
            .map(match_column)
            .max_by_key(|(_, matches)| matches.strength());
        let Some((column, matches)) = best else {
            return Vec::new();
        };
        matches.report(&self.label, notes);

        let mut turbines = Vec::new();
        for AssetRow { names, asset } in self.rows {
            let name = &names[column];
            let id = if farm.is_empty() {
                name.parse().ok()
            } else {
                matches.get(name).cloned()
            };
            if let Some(id) = id {
                turbines.push(Turbine { id, asset });
            }
        }

        let absent: Vec<&TurbineId> = farm
            .iter()
            .filter(|id| turbines.iter().all(|turbine| turbine.id != **id))
            .collect();
        if !absent.is_empty() {
            notes.add_for_file(
                &self.label,
                format_args!("it has no row for {}.", listed(absent)),
            );
        }
        turbines
    }
}
