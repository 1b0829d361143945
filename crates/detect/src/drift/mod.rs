//! Detects slow faults with one turbine's daily control charts.
//!
//! ```text
//! residuals ─▶ blocks of a day ─▶ minus the peers' ─▶ daily statistics ─▶ one CUSUM each
//!              day.rs             peers.rs            statistics.rs       chart.rs
//! ```
//!
//! A *channel* is what a set of charts watches: one signal, or the mean of a component's
//! temperatures. `scoring.rs` takes each channel through those steps. [`Drift`] holds the state,
//! and advances it at the end of each day.

mod adopt;
pub(crate) mod baseline;
pub(crate) mod chart;
pub(crate) mod cusum;
pub(crate) mod day;
mod judged;
pub(crate) mod peers;
pub(crate) mod scoring;
pub(crate) mod statistics;

use rotorwatch_domain::{Band, Component, Farm, SignalName, Timestamp};

pub(crate) use self::judged::Judged;
use self::{
    baseline::{Baseline, BaselineMode},
    chart::{Chart, Measurement},
    cusum::{Cusum, Design},
    day::{BlockValues, Day},
    peers::{Departure, PeerMedian},
    scoring::ChannelScores,
    statistics::{MEAN, PerStatistic, STATISTICS},
};
use crate::{
    Limits, Settings,
    alarms::rounded,
    limits::{Channel, Target},
};

/// The state of one turbine's drift charts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Drift {
    /// One entry for each of the limits' targets, in the same order.
    pub(crate) signals: Vec<SignalState>,
    /// One entry for each of the limits' channels, in the same order.
    pub(crate) channels: Vec<ChannelCharts>,
    /// The departures that operators have judged, and that still last.
    pub(crate) judged: Vec<Judged>,
}

#[derive(Clone, Debug)]
pub(crate) struct SignalState {
    pub(crate) signal: SignalName,
    pub(crate) today: Day,
    pub(crate) baseline: Baseline,
    pub(crate) recent: RecentSizes,
}

/// Exponential moving averages over the last days, which give an alarm its size.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RecentSizes {
    /// The departure from the baseline, in the charted unit.
    pub(crate) departure: f32,
    /// The same departure in the signal's unit, as observed minus expected.
    pub(crate) departure_in_unit: f32,
    /// Observed minus expected in the signal's unit, measured from the baseline's anchor.
    pub(crate) error: f32,
    /// The peers' median of observed minus expected.
    pub(crate) peer_error: f32,
    /// The number of peers without an alarm on the latest day.
    pub(crate) peers: u32,
}

/// One channel's charts. The harmful side has one for each statistic, and the other sides have one
/// for the daily mean.
#[derive(Clone, Debug, Default)]
pub(crate) struct ChannelCharts {
    pub(crate) members: Vec<SignalName>,
    pub(crate) harmful: PerStatistic<Chart>,
    pub(crate) reverse: Chart,
    pub(crate) shared: Chart,
}

/// The kind of departure that a chart looks for. A signal that is neither power nor a temperature
/// can be faulty in both directions: `Harmful` is then higher, and `Reverse` is lower.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Side {
    /// Hotter, or less power.
    Harmful,
    /// Cooler, or more power.
    Reverse,
    /// Hotter on all turbines alike.
    Shared,
}

/// The highest of a component's charts on one side.
#[derive(Clone, Copy)]
pub(crate) struct HighestChart {
    pub(crate) cusum: Cusum,
    /// An index into the limits' channels.
    pub(crate) channel: usize,
    /// An index into [`STATISTICS`].
    pub(crate) statistic: usize,
}

impl SignalState {
    pub(crate) fn new(signal: SignalName, baseline: Baseline) -> Self {
        Self {
            signal,
            today: Day::default(),
            baseline,
            recent: RecentSizes::default(),
        }
    }

    /// Each of today's blocks, measured from the baseline.
    fn block_departures(&self) -> BlockValues {
        self.today
            .block_means()
            .map(|mean| mean - self.baseline.level)
    }

    /// How far today's rows are from the baseline. Returns `None` while the baseline is being
    /// learnt, or if today has too few rows. `is_under_alarm` is left `false` for callers to set.
    pub(crate) fn departure_today(&self, settings: &Settings) -> Option<Departure> {
        if self.baseline.is_learning() || self.today.rows() < settings.fewest_day_rows {
            return None;
        }
        Some(Departure {
            blocks: self.block_departures(),
            mean: self.today.mean() - self.baseline.level,
            error: self.today.mean_error(),
            is_under_alarm: false,
        })
    }

    /// The recent sizes as they would be if today ended now.
    pub(crate) fn sizes_with_today(
        &self,
        target: &Target,
        peers: Option<&PeerMedian>,
        settings: &Settings,
    ) -> RecentSizes {
        let Some(today) = self.departure_today(settings) else {
            return self.recent;
        };
        // The factor from the charted unit to the signal's unit.
        let to_unit = if target.is_power() {
            -self.today.mean_expected() / 100.0
        } else {
            1.0
        };

        let blend = |recent: f32, today: f32| recent + settings.size_weight * (today - recent);
        RecentSizes {
            departure: blend(self.recent.departure, today.mean),
            departure_in_unit: blend(self.recent.departure_in_unit, today.mean * to_unit),
            error: blend(
                self.recent.error,
                today.error - self.baseline.anchor * to_unit,
            ),
            peer_error: blend(
                self.recent.peer_error,
                peers.map_or(self.recent.peer_error, |peers| peers.error),
            ),
            peers: peers.map_or(self.recent.peers, |peers| peers.turbines),
        }
    }
}

impl ChannelCharts {
    pub(crate) fn side(&self, side: Side) -> &[Chart] {
        match side {
            Side::Harmful => &self.harmful,
            Side::Reverse => std::slice::from_ref(&self.reverse),
            Side::Shared => std::slice::from_ref(&self.shared),
        }
    }

    fn side_mut(&mut self, side: Side) -> &mut [Chart] {
        match side {
            Side::Harmful => &mut self.harmful,
            Side::Reverse => std::slice::from_mut(&mut self.reverse),
            Side::Shared => std::slice::from_mut(&mut self.shared),
        }
    }
}

impl ChannelScores {
    fn side(&self, side: Side) -> &[Option<Measurement>] {
        match side {
            Side::Harmful => &self.harmful,
            Side::Reverse => std::slice::from_ref(&self.reverse),
            Side::Shared => std::slice::from_ref(&self.shared),
        }
    }
}

impl Side {
    pub(crate) const ALL: [Self; 3] = [Self::Harmful, Self::Reverse, Self::Shared];

    /// The sign that the side's charts give to a charted value.
    pub(crate) fn sign(self) -> f32 {
        if self == Self::Reverse { -1.0 } else { 1.0 }
    }

    /// The side that charts a departure (observed minus expected) in this direction.
    pub(crate) fn of(target: &Target, departure: f32) -> Self {
        let is_higher = departure > 0.0;
        let is_harmful = if target.is_power() {
            !is_higher
        } else {
            is_higher
        };
        if is_harmful {
            Self::Harmful
        } else {
            Self::Reverse
        }
    }
}

/// The CUSUM parameters for one chart on one day. `budget` is in false alarms per turbine-year.
fn cusum_design(
    channel: &Channel,
    side: Side,
    statistic: usize,
    day: Measurement,
    limits: &Limits,
    budget: f64,
) -> Design {
    let settings = &limits.settings;
    let target = limits.lead_target(channel);
    let is_info = side == Side::Shared || (side == Side::Reverse && !target.is_two_sided());

    // On real residuals, the rate of false alarms is inversely proportional to the square of the
    // limit.
    let budget_factor = (Farm::DEFAULT_ALARM_BUDGET / budget).sqrt() as f32;
    let info_factor = if is_info {
        settings.info_limit_factor
    } else {
        1.0
    };
    let single_factor = if channel.is_one_of_many {
        settings.single_signal_factor
    } else {
        1.0
    };

    let allowance = (STATISTICS[statistic].allowance)(settings) * single_factor;
    Design {
        allowance: allowance + target.kelvin(settings.allowance_kelvin) / day.scale,
        clip: settings.score_clip * single_factor,
        limit: (STATISTICS[statistic].limit)(settings)
            * limits.limit_factor
            * budget_factor
            * info_factor
            * single_factor,
        ceiling: settings.chart_ceiling,
    }
}

impl Drift {
    /// Resets a component's charts, and makes its baselines learn new levels.
    pub(crate) fn restart(&mut self, component: &Component, limits: &Limits) {
        for member in limits.members(component) {
            self.signals[member] =
                SignalState::new(self.signals[member].signal.clone(), Baseline::unknown());
        }
        for channel in limits.channels_of(component) {
            let charts = &mut self.channels[channel];
            *charts = ChannelCharts {
                members: std::mem::take(&mut charts.members),
                ..ChannelCharts::default()
            };
        }
        self.judged.retain(|judged| judged.component != *component);
    }

    /// The component's highest chart on one side. A tie goes to the first channel and statistic.
    pub(crate) fn highest(
        &self,
        component: &Component,
        side: Side,
        limits: &Limits,
    ) -> Option<HighestChart> {
        let charts = limits.channels_of(component).flat_map(|channel| {
            let charts = self.channels[channel].side(side).iter().enumerate();
            charts.map(move |(statistic, chart)| HighestChart {
                cusum: chart.current(),
                channel,
                statistic,
            })
        });
        charts.reduce(|highest, next| {
            if next.cusum.level > highest.cusum.level {
                next
            } else {
                highest
            }
        })
    }

    /// The healthy range of a chart's statistic, for the target `member` of its channel. Only a day
    /// outside this band adds to the chart.
    pub(crate) fn band(
        &self,
        chart: HighestChart,
        side: Side,
        member: usize,
        limits: &Limits,
    ) -> Option<Band> {
        let channel = &limits.channels[chart.channel];
        let statistic = &STATISTICS[chart.statistic];
        let spread = channel.spread(chart.statistic)?;

        let usual_day = Measurement {
            departure: 0.0,
            scale: spread.scale,
        };
        let allowance = cusum_design(
            channel,
            side,
            chart.statistic,
            usual_day,
            limits,
            Farm::DEFAULT_ALARM_BUDGET,
        )
        .allowance;
        let widening = self.channels[chart.channel]
            .side(side)
            .get(chart.statistic)?
            .widening;

        let baseline = if statistic.is_mean {
            self.signals[member].baseline.level
        } else {
            0.0
        };
        let centre = spread.centre + baseline;
        // Power is charted as the percentage that is lost, but a band shows observed minus
        // expected.
        let is_percent = limits.targets[member].is_power();
        Some(Band {
            measure: statistic.name_for_users,
            centre: rounded(if is_percent { -centre } else { centre }),
            half_width: rounded(allowance * spread.scale * widening),
            is_percent,
        })
    }

    /// Today's scores on each channel. `peers` has an entry for each target.
    pub(crate) fn scores(&self, peers: &[PeerMedian], limits: &Limits) -> Vec<ChannelScores> {
        scoring::scores(&self.signals, peers, self.missing_power(limits), limits)
    }

    /// Today's apparent shortfall of power, in the power signal's unit: the recent percentage lost,
    /// times today's expected power. That power may have been produced but not measured. Zero if
    /// there is no shortfall.
    fn missing_power(&self, limits: &Limits) -> f32 {
        let Some(power) = limits.power_target() else {
            return 0.0;
        };
        let signal = &self.signals[power];
        let percent_lost = signal
            .sizes_with_today(&limits.targets[power], None, &limits.settings)
            .departure;
        (percent_lost / 100.0 * signal.today.mean_expected()).max(0.0)
    }

    /// Updates the harmful charts' interim CUSUMs with the part of the day that has passed.
    pub(crate) fn interim_check(
        &mut self,
        day: Timestamp,
        share_of_day: f32,
        scores: &[ChannelScores],
        limits: &Limits,
        budget: f64,
    ) {
        for (index, channel) in limits.channels.iter().enumerate() {
            for (statistic, chart) in self.channels[index].harmful.iter_mut().enumerate() {
                chart.interim = None;
                if let Some(measurement) = scores[index].harmful[statistic] {
                    let design = cusum_design(
                        channel,
                        Side::Harmful,
                        statistic,
                        measurement,
                        limits,
                        budget,
                    );
                    chart.interim_check(day, measurement, share_of_day, design, &limits.settings);
                }
            }
        }
    }

    /// Ends a day: adds its scores to the charts, and then updates the scales and the baselines.
    pub(crate) fn close_day(
        &mut self,
        day: Timestamp,
        scores: &[ChannelScores],
        peers: &[PeerMedian],
        limits: &Limits,
        budget: f64,
    ) {
        self.add_day_to_charts(day, scores, limits, budget);
        self.follow_judged(scores, limits);

        for component in limits.components() {
            let mode = self.baseline_mode(component, limits);
            for channel in limits.channels_of(component) {
                self.adapt(channel, &scores[channel], peers, mode, limits);
            }
        }

        for signal in &mut self.signals {
            let today = std::mem::take(&mut signal.today);
            if today.rows() >= limits.settings.fewest_day_rows {
                signal.baseline.learn(today.mean(), &limits.settings);
            }
        }
    }

    fn add_day_to_charts(
        &mut self,
        day: Timestamp,
        scores: &[ChannelScores],
        limits: &Limits,
        budget: f64,
    ) {
        for ((charts, channel), scores) in
            self.channels.iter_mut().zip(&limits.channels).zip(scores)
        {
            for side in Side::ALL {
                for (statistic, chart) in charts.side_mut(side).iter_mut().enumerate() {
                    chart.interim = None;
                    if let Some(measurement) = scores.side(side)[statistic] {
                        let design =
                            cusum_design(channel, side, statistic, measurement, limits, budget);
                        chart.add_day(day, measurement, design, &limits.settings);
                    }
                }
            }
        }
    }

    fn baseline_mode(&self, component: &Component, limits: &Limits) -> BaselineMode {
        let has_departed = |side: Side| {
            self.is_judged(component, side)
                || self
                    .highest(component, side, limits)
                    .is_some_and(|highest| highest.cusum.level >= 1.0)
        };
        let is_two_sided = limits
            .members(component)
            .any(|member| limits.targets[member].is_two_sided());
        match (has_departed(Side::Harmful), has_departed(Side::Reverse)) {
            (false, false) => BaselineMode::WithinReach,
            (false, true) if !is_two_sided => BaselineMode::Falling,
            _ => BaselineMode::Frozen,
        }
    }

    /// Adapts a channel's scales to a charted day. If the channel is a single signal, also updates
    /// that signal's recent sizes and baseline.
    fn adapt(
        &mut self,
        channel: usize,
        scores: &ChannelScores,
        peers: &[PeerMedian],
        mode: BaselineMode,
        limits: &Limits,
    ) {
        let settings = &limits.settings;
        let Some(daily_mean) = scores.peer_corrected else {
            return;
        };

        // Once a baseline can follow no further, outlier days point to a slow fault. They must not
        // widen the scale as noise would.
        let is_at_reach = |&member: &usize| {
            self.signals[member]
                .baseline
                .is_at_reach(limits.targets[member].scale, settings)
        };
        let may_adapt_scales = mode == BaselineMode::WithinReach
            && !limits.channels[channel].members.iter().any(is_at_reach);
        let charts = &mut self.channels[channel];
        if may_adapt_scales {
            for (chart, measurement) in charts.harmful.iter_mut().zip(scores.harmful) {
                if measurement.is_some() {
                    chart.adapt_scale(settings);
                }
            }
            charts.reverse.widening = charts.harmful[MEAN].widening;
            charts.shared.widening = charts.harmful[MEAN].widening;
        }

        if let [member] = limits.channels[channel].members[..] {
            let target = &limits.targets[member];
            let signal = &mut self.signals[member];
            signal.recent = signal.sizes_with_today(target, Some(&peers[member]), settings);
            signal
                .baseline
                .follow(daily_mean.departure, target.scale, mode, settings);
        }
    }
}
