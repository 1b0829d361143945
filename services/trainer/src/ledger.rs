//! The ledger lists everything that a job learns from. It is stored beside the models, and is
//! enough to train them again.

use rotorwatch_domain::{
    Asset, Checksum, Corrections, Error, Event, EventKind, Frame, LeftOut, Period, Recipe, Result,
    Signal, Span, TurbineId,
};
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_store::{Frames, checksum};
use serde::{Deserialize, Serialize};

const FORMAT: u64 = 1;
/// A failure or an outage does not affect rows that are further from it than this.
const FAILURE_REACH: Span = Span::days(31);

#[derive(Serialize, Deserialize)]
pub(crate) struct Ledger {
    format: u64,
    pub(crate) recipe: Recipe,
    pub(crate) seed: u64,
    /// The farm model to fine-tune from, and whether it was trained on this farm.
    pub(crate) parent: Option<(Checksum, bool)>,
    pub(crate) signals: Vec<Signal>,
    /// The history's sequence number when the job read it. Later segments were not read.
    pub(crate) mark: u64,
    /// The corrections that were applied to the history as it was read.
    #[serde(default, skip_serializing_if = "Corrections::is_empty")]
    pub(crate) corrections: Corrections,
    pub(crate) turbines: Vec<Entry>,
}

/// What one turbine learns from.
#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: TurbineId,
    pub(crate) asset: Asset,
    pub(crate) period: Period,
    pub(crate) events: Vec<Event>,
    pub(crate) left_out: Vec<LeftOut>,
    /// The result of [`data_checksum`].
    pub(crate) data: Checksum,
}

/// The events that affect these rows, with their texts removed.
pub(crate) fn relevant_events<'a>(
    events: impl Iterator<Item = &'a Event>,
    rows: &Frame,
) -> Vec<Event> {
    let Some(period) = rows.period() else {
        return Vec::new();
    };
    let widened = Period::new(period.from - FAILURE_REACH, period.until + FAILURE_REACH);
    let is_relevant = |event: &&Event| {
        let affects_nearby_rows = event.is_fault() || event.kind == EventKind::ForcedOutage;
        event
            .rows()
            .overlaps(if affects_nearby_rows { widened } else { period })
    };
    events
        .filter(is_relevant)
        .map(|event| Event {
            text: String::new(),
            ..event.clone()
        })
        .collect()
}

/// The checksum of one turbine's training data: its rows, their signals, its asset, and the events
/// and alarms that affect the rows.
pub(crate) fn data_checksum(
    signals: &[Signal],
    asset: &Asset,
    rows: &Frame,
    events: &[Event],
    alarmed: &[LeftOut],
) -> Checksum {
    let period = rows.period().unwrap_or(Period::ALWAYS);
    let alarmed: Vec<_> = alarmed
        .iter()
        .filter(|alarm| alarm.period.overlaps(period))
        .map(|alarm| (&alarm.component, alarm.period.intersection(period)))
        .collect();
    let mut bytes = serde_json::json!([signals, asset, events, alarmed])
        .to_string()
        .into_bytes();

    for time in rows.times() {
        bytes.extend(time.unix().to_le_bytes());
    }
    for signal in signals {
        let column = rows.column(&signal.name);
        for row in 0..rows.len() {
            let value = column.map_or(f32::NAN, |values| values[row]);
            // NaN has many bit patterns, which must all give the same checksum.
            let canonical = if value.is_nan() { f32::NAN } else { value };
            bytes.extend(canonical.to_le_bytes());
        }
    }
    checksum(&bytes)
}

/// The checksum of a recipe's settings, without its name and description.
pub(crate) fn recipe_checksum(recipe: &Recipe) -> Checksum {
    let unnamed = Recipe {
        name: String::new(),
        about: String::new(),
        ..recipe.clone()
    };
    checksum(unnamed.to_string().as_bytes())
}

impl Ledger {
    pub(crate) fn new(recipe: Recipe, seed: u64, signals: Vec<Signal>, mark: u64) -> Self {
        Self {
            format: FORMAT,
            recipe,
            seed,
            parent: None,
            signals,
            mark,
            corrections: Corrections::default(),
            turbines: Vec::new(),
        }
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(Error::internal_from)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        /// The format's version is read first, as a newer ledger may not parse in full.
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let unreadable = |error| Error::corrupt_from(error).at("not a training ledger");
        let Header { format } = serde_json::from_slice(bytes).map_err(unreadable)?;
        if format > FORMAT {
            return Err(Error::unsupported_format("the ledger", format, FORMAT));
        }
        serde_json::from_slice(bytes).map_err(unreadable)
    }

    /// The checksum of the farm model to fine-tune from.
    pub(crate) fn parent_checksum(&self) -> Option<&Checksum> {
        self.parent.as_ref().map(|(checksum, _)| checksum)
    }

    /// The period of all turbines' rows.
    pub(crate) fn period(&self) -> Option<Period> {
        self.turbines
            .iter()
            .map(|entry| entry.period)
            .reduce(Period::spanning)
    }

    /// Joins the ledger with the rows in `frames`, each cut to its turbine's period.
    pub(crate) fn history(&self, mut frames: Frames) -> FarmHistory {
        let turbines = self.turbines.iter().map(|entry| TurbineHistory {
            id: entry.id.clone(),
            asset: entry.asset.clone(),
            rows: frames
                .remove(&entry.id)
                .unwrap_or_default()
                .during(entry.period),
            events: entry.events.clone(),
            left_out: entry.left_out.clone(),
        });
        FarmHistory {
            signals: self.signals.clone(),
            turbines: turbines.collect(),
            recipe: self.recipe.clone(),
        }
    }
}
