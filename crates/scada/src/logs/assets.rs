//! Asset tables: one row for each turbine, with its rating and its position.

use std::ops::ControlFlow;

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
    pub(crate) fn read(table: &Table, heading: &Heading, options: &Options) -> Option<Result<Self>> {
        let words: Vec<Words> =
            heading.names.iter().zip(&heading.units).map(|(name, unit)| Words::of(name, unit)).collect();
        let find = |test: &dyn Fn(&Words) -> bool| words.iter().position(test);
        let is_rating = |w: &Words| {
            ["rated", "nominal", "capacity"].iter().any(|word| w.has_word(word))
                && !w.has("speed")
                && !w.has("rpm")
                && !w.has("factor")
                && !w.has("voltage")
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
        let rating_unit = numbers[0].map(|column| words[column].unit(Some(Role::Power))).unwrap_or_default();
        let (decimal, mut rows) = (super::decimal(heading, options), Vec::new());
        let read = table.scan(&mut |line, row| {
            let own: Vec<String> = names.iter().map(|&column| row.cell(column).text().into_owned()).collect();
            if line <= heading.last_line
                || own.iter().all(String::is_empty)
                || own[0].to_lowercase().starts_with("total")
            {
                return Ok(ControlFlow::Continue(()));
            }
            let [rating, latitude, longitude, elevation, hub, diameter] =
                numbers.map(|column| match column.map(|c| (c, number::read(&row.cell(c), decimal))) {
                    Some((_, Value::Number(value))) => Ok(Some(value)),
                    None | Some((_, Value::Missing)) => Ok(None),
                    Some((column, _)) => Err(table.error_at(
                        line,
                        format_args!(
                            "{} in {} is not a number",
                            quoted(&row.cell(column).text()),
                            heading.names[column]
                        ),
                    )),
                });
            let kilowatts = |rating: f64| match rating {
                _ if rating_unit.standard().is_some() => rating * rating_unit.to_standard().0,
                ..25.0 => rating * 1e3,
                50_000.0.. => rating / 1e3,
                _ => rating,
            };
            let kind: Vec<String> =
                types.iter().flatten().map(|&column| row.cell(column).text().into_owned()).collect();
            let asset = Asset {
                rated_power_kw: rating?.map(kilowatts),
                latitude: latitude?,
                longitude: longitude?,
                elevation_m: elevation?,
                hub_height_m: hub?,
                rotor_diameter_m: diameter?,
                turbine_type: Some(kind.join(" ").trim().to_owned()).filter(|kind| !kind.is_empty()),
            };
            asset.check().map_err(|error| table.error_at(line, error))?;
            rows.extend((asset != Asset::default()).then_some((own, asset)));
            Ok(ControlFlow::Continue(()))
        });
        Some(read.map(|()| Self { label: table.label.clone(), rows }))
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The rows of the farm's turbines, by whichever column names them best. With no farm yet, all rows.
    pub(crate) fn turbines(self, farm: &[TurbineId], unnamed: bool, notes: &mut Notes) -> Vec<Turbine> {
        let columns = (0..self.rows.first().map_or(0, |(names, _)| names.len())).rev();
        let matches = columns.map(|column| {
            (
                column,
                Matches::new(
                    &self.rows.iter().map(|(names, _)| names[column].clone()).collect(),
                    farm,
                    unnamed,
                ),
            )
        });
        let Some((column, matches)) = matches.max_by_key(|(_, matches)| matches.strength()) else {
            return Vec::new();
        };
        matches.report(&self.label, notes);
        let id = |name: &String| if farm.is_empty() { name.parse().ok() } else { matches.get(name).cloned() };
        let turbines: Vec<Turbine> = self
            .rows
            .into_iter()
            .filter_map(|(names, asset)| Some(Turbine { id: id(&names[column])?, asset }))
            .collect();
        let absent: Vec<&TurbineId> =
            farm.iter().filter(|id| turbines.iter().all(|turbine| turbine.id != **id)).collect();
        if !absent.is_empty() {
            notes.on(&self.label, format_args!("it has no row for {}.", listed(absent)));
        }
        turbines
    }
}
