//! The band that a trace is drawn against. A band is only ever drawn at the scale that it holds for.

use rotorwatch_domain::{Band, Measure, Period, Span, thousands};

use super::{Point, Trace};

/// Of the normal distribution's 95% interval, in standard deviations.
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
        self.step == Span::ROW || self.extremes
    }

    /// The band's edges, counted from a point's expected value, in the signal's unit. They are NaN where the band is
    /// not on the scale of the observed values that are drawn.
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

    /// Whether each point is what the alarm's band was made to judge.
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
        self.is_judged()
            && if self.is_shortfall {
                departure < low
            } else {
                departure > high
            }
    }

    /// How many points lie outside the alarm's band during the `fault`, and how many before it.
    pub(crate) fn band_sentence(&self, fault: Period) -> Option<String> {
        let tally = |period: Period| {
            let points: Vec<&Point> = (0..self.points.len())
                .filter(|&position| period.contains(self.start(position)))
                .map(|position| &self.points[position])
                .filter(|point| self.departure(point).is_finite())
                .collect();
            let outside = points.iter().filter(|point| self.is_outside(point)).count();
            (!points.is_empty()).then(|| {
                format!(
                    "{} of {}",
                    thousands(outside as u64),
                    thousands(points.len() as u64)
                )
            })
        };
        let onset = fault.from.floor(self.step);
        let since = tally(Period::new(onset, fault.until)).filter(|_| self.is_judged())?;
        let before = tally(Period::between(None, Some(onset)));
        let before = before
            .map(|before| format!(", against {before} before it"))
            .unwrap_or_default();
        let noun = if self.step == Span::ROW {
            "rows"
        } else {
            "days"
        };
        Some(format!(
            "{since} {noun} since the onset lie {} the band{before}.",
            self.side()
        ))
    }
}
