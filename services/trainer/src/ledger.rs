//! The list of all that a job learns from. It is stored beside the models, and is enough to train them again.

use rotorwatch_domain::{
    Asset, Checksum, Corrections, Error, Event, EventKind, Frame, LeftOut, Period, Recipe, Result,
    Signal, Span, TurbineId,
};
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_store::{Frames, checksum};
use serde::{Deserialize, Serialize};

const FORMAT: u64 = 1;
/// No failure or outage bears on rows further from it than this.
const REACH: Span = Span::days(31);

#[derive(Serialize, Deserialize)]
pub(crate) struct Ledger {
    format: u64,
    pub(crate) recipe: Recipe,
    pub(crate) seed: u64,
    /// The farm model to fine-tune from, and whether it is this farm's own.
    pub(crate) parent: Option<(Checksum, bool)>,
    pub(crate) signals: Vec<Signal>,
    /// Where the history stood.
    pub(crate) mark: u64,
    /// What the history was read through.
    #[serde(default, skip_serializing_if = "Corrections::is_empty")]
    pub(crate) corrections: Corrections,
    pub(crate) turbines: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: TurbineId,
    pub(crate) asset: Asset,
    pub(crate) period: Period,
    pub(crate) events: Vec<Event>,
    pub(crate) left_out: Vec<LeftOut>,
    pub(crate) data: Checksum,
}

/// The events that bear on these rows, without their words.
pub(crate) fn bearing<'a>(events: impl Iterator<Item = &'a Event>, rows: &Frame) -> Vec<Event> {
    let Some(own) = rows.period() else {
        return Vec::new();
    };
    let wide = Period::new(own.from - REACH, own.until + REACH);
    let bears = |event: &&Event| {
        event.rows().overlaps(
            if event.is_fault() || event.kind == EventKind::ForcedOutage {
                wide
            } else {
                own
            },
        )
    };
    events
        .filter(bears)
        .map(|event| Event {
            text: String::new(),
            ..event.clone()
        })
        .collect()
}

/// Of all that is a turbine's own: its rows, what they mean, and the events and alarms that bear on them.
pub(crate) fn data_checksum(
    signals: &[Signal],
    asset: &Asset,
    rows: &Frame,
    events: &[Event],
    alarmed: &[LeftOut],
) -> Checksum {
    let own = rows.period().unwrap_or(Period::ALWAYS);
    let alarmed: Vec<_> = alarmed
        .iter()
        .filter(|left| left.period.overlaps(own))
        .map(|left| (&left.component, left.period.within(own)))
        .collect();
    let mut bytes = serde_json::json!([signals, asset, events, alarmed])
        .to_string()
        .into_bytes();
    bytes.extend(
        rows.times()
            .iter()
            .flat_map(|time| time.unix().to_le_bytes()),
    );
    for signal in signals {
        let column = rows.column(&signal.name);
        let values = (0..rows.len()).map(|row| column.map_or(f32::NAN, |values| values[row]));
        bytes.extend(
            values.flat_map(|value| if value.is_nan() { f32::NAN } else { value }.to_le_bytes()),
        );
    }
    checksum(&bytes)
}

/// Of what a recipe does, whatever it is called.
pub(crate) fn recipe_checksum(recipe: &Recipe) -> Checksum {
    checksum(
        Recipe {
            name: String::new(),
            about: String::new(),
            ..recipe.clone()
        }
        .to_string()
        .as_bytes(),
    )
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
        #[derive(Deserialize)]
        struct Marked {
            format: u64,
        }
        let unreadable = |error| Error::corrupt_from(error).at("not a training ledger");
        match serde_json::from_slice(bytes).map_err(unreadable)? {
            Marked { format } if format > FORMAT => {
                Err(Error::too_new("the ledger", format, FORMAT))
            }
            _ => serde_json::from_slice(bytes).map_err(unreadable),
        }
    }

    /// The period of all turbines' rows.
    pub(crate) fn period(&self) -> Option<Period> {
        self.turbines
            .iter()
            .map(|entry| entry.period)
            .reduce(Period::spanning)
    }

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
