//! The share of its healthy power that each turbine lacked in its last training days. An alarm that comes soon after
//! training measures its loss from there.

use rotorwatch_domain::Timestamp;

use crate::{
    Limits,
    energy::{
        self, Activity, PowerSample,
        ledger::{BASELINE_WINDOW, RecentShortfall, Shortfalls},
    },
    rows::{self, Rows},
};

/// `limits` must have their output curves.
pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits]) {
    let mut timeline = rows::timeline(turbines);
    let end = timeline.last().map_or(Timestamp::MIN, |&(time, ..)| time);
    timeline.retain(|&(time, ..)| end - time < BASELINE_WINDOW);
    let mut totals = vec![Shortfalls::default(); turbines.len()];
    for tick in timeline.chunk_by(|a, b| a.0 == b.0) {
        let mut samples = vec![None; turbines.len()];
        for &(_, turbine, row) in tick
            .iter()
            .filter(|&&(_, turbine, row)| turbines[turbine].was_power_learnt(row))
        {
            samples[turbine] = Some(PowerSample::of(
                &turbines[turbine],
                row,
                Activity::Running,
                &limits[turbine].output_curve,
            ));
        }
        for (turbine, sample) in samples.iter().enumerate() {
            let Some(sample) = *sample else { continue };
            let peers: Vec<PowerSample> = energy::peer_samples(turbine, &samples).collect();
            let (_, shortfalls) = energy::account_for_row(
                sample,
                &peers,
                &mut RecentShortfall::default(),
                &limits[turbine],
            );
            totals[turbine] = totals[turbine].plus(1.0, shortfalls);
        }
    }
    for (limits, total) in limits.iter_mut().zip(totals) {
        limits.last_shortfall_share = total.share_without_alarm().unwrap_or_default() as f32;
    }
}
