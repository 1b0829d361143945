//! Asset tables: one row for each turbine, with its rating and its position.

use std::{collections::BTreeMap, ops::ControlFlow};

use rotorwatch_domain::{Asset, Result, Role, Turbine, TurbineId};

use crate::{
    Options,
    heading::Heading,
    meaning::Words,
    notes::{Notes, listed, quoted},
    number::{self, Value},
    table::Table,
    turbine_names::Matches,
};

pub(crate) struct AssetTable {
    label: String,
    /// Each row's facts, and all the names that it gives the turbine.
    rows: Vec<(Vec<String>, Asset)>,
}

impl AssetTable {
    /// Reads the table, if it is an asset table.
    pub(crate) fn read(
        table: &Table,
        heading: &Heading,
        options: &Options,
        notes: &mut Notes,
    ) -> Option<Result<Self>> {
        let words: Vec<Words> = heading
            .names
            .iter()
            .zip(&heading.units)
            .map(|(name, unit)| Words::of(name, unit))
            .collect();
        let find = |test: &dyn Fn(&Words) -> bool| words.iter().position(test);
        let is_rating = |w: &Words| {
            ["rated", "nominal", "capacity"]
                .iter()
                .any(|word| w.has_word(word))
                && !w.has("speed")
                && !w.has("rpm")
                && !w.has("factor")
                && !w.has("voltage")
                && !w.has_word("lost")
        };
        let numbers = [
            find(&is_rating),
            find(&|w| w.has("latitude")),
            find(&|w| w.has("longitude") || w.has_word("long") && w.is_only(&["estimated"])),
            find(&|w| w.has("elevation")),
            find(&|w| w.has("hub") && w.has("height")),
            find(&|w| w.has("diameter")),
        ];
        let is_name = |w: &Words| {
            (w.has("name") || w.has("turbine"))
                && !w.has("farm")
                && !w.has("category")
                && !w.has("model")
                && !is_rating(w)
        };
        let names: Vec<usize> = (0..words.len())
            .filter(|&column| is_name(&words[column]) && !numbers.contains(&Some(column)))
            .collect();
        if names.is_empty()
            || numbers.iter().all(Option::is_none)
            || words.iter().any(|w| w.meaning().is(Role::Power))
        {
            return None;
        }
        let types = [
            find(&|w| w.has("manufacturer")),
            find(&|w| w.has("model") || w.has("turbine") && w.has("category")),
        ];
        let rating_unit = numbers[0]
            .map(|column| words[column].unit(Some(Role::Power)))
            .unwrap_or_default();
        let decimal = super::decimal(heading, options);
        let mut rows = Vec::new();
        // For each column, the line and text of its first cell that is not a number.
        let mut unreadable = BTreeMap::new();
        let read = table.scan(&mut |line, row| {
            let own: Vec<String> = names
                .iter()
                .map(|&column| row.cell(column).text().into_owned())
                .collect();
            if line <= heading.last_line
                || own.iter().all(String::is_empty)
                || own[0].to_lowercase().starts_with("total")
            {
                return Ok(ControlFlow::Continue(()));
            }
            let [rating, latitude, longitude, elevation, hub, diameter] = numbers.map(|column| {
                let column = column?;
                match number::read(&row.cell(column), decimal) {
                    Value::Number(value) => Some(value),
                    Value::Missing => None,
                    _ => {
                        unreadable
                            .entry(column)
                            .or_insert_with(|| (line, quoted(&row.cell(column).text())));
                        None
                    }
                }
            });
            let kilowatts = |rating: f64| match rating {
                _ if rating_unit.standard().is_some() => rating * rating_unit.to_standard().0,
                ..25.0 => rating * 1e3,
                50_000.0.. => rating / 1e3,
                _ => rating,
            };
            let kind: Vec<String> = types
                .iter()
                .flatten()
                .map(|&column| row.cell(column).text().into_owned())
                .collect();
            let asset = Asset {
                rated_power_kw: rating.map(kilowatts),
                latitude,
                longitude,
                elevation_m: elevation,
                hub_height_m: hub,
                rotor_diameter_m: diameter,
                turbine_type: Some(kind.join(" ").trim().to_owned())
                    .filter(|kind| !kind.is_empty()),
            };
            asset.check().map_err(|error| table.error_at(line, error))?;
            rows.extend((asset != Asset::default()).then_some((own, asset)));
            Ok(ControlFlow::Continue(()))
        });
        for (column, (line, text)) in unreadable {
            let cause = format!("{text} in {} is not a number", heading.names[column]);
            // A wrong rating would spoil every model, and the other facts can be done without.
            if Some(column) == numbers[0] {
                return Some(Err(table.error_at(line, cause)));
            }
            notes.on(
                &table.label,
                format_args!("{cause} (line {line}); such cells are left out."),
            );
        }
        Some(read.map(|()| Self {
            label: table.label.clone(),
            rows,
        }))
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The rows of the farm's turbines, by whichever column names them best. With no farm yet, all rows.
    pub(crate) fn turbines(
        self,
        farm: &[TurbineId],
        unnamed: bool,
        notes: &mut Notes,
    ) -> Vec<Turbine> {
        let columns = (0..self.rows.first().map_or(0, |(names, _)| names.len())).rev();
        let matches = columns.map(|column| {
            (
                column,
                Matches::new(
                    &self
                        .rows
                        .iter()
                        .map(|(names, _)| names[column].clone())
                        .collect(),
                    farm,
                    unnamed,
                ),
            )
        });
        let Some((column, matches)) = matches.max_by_key(|(_, matches)| matches.strength()) else {
            return Vec::new();
        };
        matches.report(&self.label, notes);
        let id = |name: &String| {
            if farm.is_empty() {
                name.parse().ok()
            } else {
                matches.get(name).cloned()
            }
        };
        let turbines: Vec<Turbine> = self
            .rows
            .into_iter()
            .filter_map(|(names, asset)| {
                Some(Turbine {
                    id: id(&names[column])?,
                    asset,
                })
            })
            .collect();
        let absent: Vec<&TurbineId> = farm
            .iter()
            .filter(|id| turbines.iter().all(|turbine| turbine.id != **id))
            .collect();
        if !absent.is_empty() {
            notes.on(
                &self.label,
                format_args!("it has no row for {}.", listed(absent)),
            );
        }
        turbines
    }
}
