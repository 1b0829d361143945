//! The band that a trace is drawn against. A band is drawn only around values of the kind that it
//! was fitted to, such as single rows or daily means.

use rotorwatch_domain::{Band, Measure, Period, Span, thousands};

use super::{data::Trace, point::Point};

/// Half the width of the normal distribution's 95% interval, in standard deviations.
const HALF_WIDTH: f32 = 1.96;
const NO_EDGES: [f32; 2] = [f32::NAN; 2];

fn edges_of(band: Band) -> [f32; 2] {
    [band.centre - band.half_width, band.centre + band.half_width].map(|edge| edge as f32)
}

impl Trace {
    /// The alarm's band, if that is of a daily measure.
    pub(super) fn daily_band(&self) -> Option<Band> {
        self.band.filter(|band| band.measure != Measure::Row)
    }

    /// Whether single rows can be seen: as points, or as each point's lowest and highest.
    fn shows_single_rows(&self) -> bool {
        self.step == Span::ROW || self.shows_extremes
    }

    /// The band's edges, counted from a point's expected value, in the signal's unit. They are NaN
    /// where the band is not on the scale of the observed values that are drawn.
    pub(super) fn edges_around_expected(&self, point: &Point) -> [f32; 2] {
        let Some(band) = self.band else {
            let half_width = HALF_WIDTH * point.trained_std.mean();
            return if self.shows_single_rows() {
                [-half_width, half_width]
            } else {
                NO_EDGES
            };
        };
        let is_same_scale = match band.measure {
            Measure::Row => self.shows_single_rows(),
            Measure::DailyMean => true,
            Measure::LoadWeightedMean | Measure::HottestSpell => false,
        };
        if !is_same_scale || point.expected.count == 0 {
            return NO_EDGES;
        }
        let scale = if band.is_percent {
            point.expected.mean().abs() / 100.0
        } else {
            1.0
        };
        edges_of(band).map(|edge| edge * scale)
    }

    /// The day's measure if the alarm was judged by one, and otherwise the mean residual.
    pub(super) fn departure(&self, point: &Point) -> f32 {
        match self.daily_band() {
            Some(_) => point.daily_measure.unwrap_or(f32::NAN),
            None => point.residual.mean(),
        }
    }

    /// The band's edges on the scale of [`departure`](Self::departure).
    pub(super) fn departure_edges(&self, point: &Point) -> [f32; 2] {
        let is_constant = |band: &Band| {
            band.measure != Measure::Row || (!band.is_percent && self.shows_single_rows())
        };
        self.band
            .filter(is_constant)
            .map_or_else(|| self.edges_around_expected(point), edges_of)
    }

    pub(super) fn departure_unit(&self) -> &str {
        if self.daily_band().is_some_and(|band| band.is_percent) {
            "%"
        } else {
            self.signal.unit.as_str()
        }
    }

    pub(super) fn departure_name(&self) -> &'static str {
        match self.band.map(|band| band.measure) {
            Some(Measure::DailyMean) => "daily mean",
            Some(Measure::LoadWeightedMean) => "daily mean weighted by load",
            Some(Measure::HottestSpell) => "hottest 90 minutes less the day's median",
            Some(Measure::Row) | None => "departure",
        }
    }

    pub(super) fn band_name(&self) -> &'static str {
        match self.band.map(|band| band.measure) {
            None => "95% band of single rows",
            Some(Measure::Row) => "alarm's band of single rows",
            Some(_) => "alarm's band of healthy days",
        }
    }

    /// Whether the points can be judged by the alarm's band: days for a daily band, and single rows
    /// otherwise.
    pub(super) fn is_judged(&self) -> bool {
        self.daily_band().is_some() || (self.band.is_some() && self.step == Span::ROW)
    }

    /// The side of the band that the alarm is about.
    pub(super) fn side(&self) -> &'static str {
        if self.is_shortfall { "below" } else { "above" }
    }

    /// Whether a point lies beyond the band, on the alarm's side.
    pub(super) fn is_outside(&self, point: &Point) -> bool {
        let [low, high] = self.departure_edges(point);
        let departure = self.departure(point);
        let is_beyond = if self.is_shortfall {
            departure < low
        } else {
            departure > high
        };
        self.is_judged() && is_beyond
    }

    /// How many of the points in `period` lie outside the band, as `3 of 10`. `None` if no point
    /// has a departure.
    fn count_outside(&self, period: Period) -> Option<String> {
        let mut total = 0;
        let mut outside = 0;
        for (position, point) in self.points.iter().enumerate() {
            if period.contains(self.start(position)) && self.departure(point).is_finite() {
                total += 1;
                outside += u64::from(self.is_outside(point));
            }
        }
        (total > 0).then(|| format!("{} of {}", thousands(outside), thousands(total)))
    }

    /// Says how many points lie outside the alarm's band during the `fault`, and how many before
    /// it.
    pub(crate) fn band_sentence(&self, fault: Period) -> Option<String> {
        if !self.is_judged() {
            return None;
        }
        let onset = fault.from.floor(self.step);
        let since = self.count_outside(Period::new(onset, fault.until))?;
        let before = match self.count_outside(Period::between(None, Some(onset))) {
            Some(count) => format!(", against {count} before it"),
            None => String::new(),
        };
        let noun = if self.step == Span::ROW {
            "rows"
        } else {
            "days"
        };
        let side = self.side();
        Some(format!(
            "{since} {noun} since the onset lie {side} the band{before}."
        ))
    }
}
