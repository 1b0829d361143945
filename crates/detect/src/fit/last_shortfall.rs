//! Measures the share of its healthy power that each turbine lacked in its last training days. An
//! alarm that is raised soon after training measures its lost energy from that share.

use rotorwatch_domain::Timestamp;

use crate::{
    Limits,
    energy::{
        self, Activity, PowerSample,
        ledger::{BASELINE_WINDOW, RecentShortfall, Shortfalls},
    },
    rows::{self, Rows},
};

/// The output curves in `limits` must already be fitted.
pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits]) {
    let mut timeline = rows::timeline(turbines);
    let end = timeline.last().map_or(Timestamp::MIN, |entry| entry.time);
    timeline.retain(|entry| end - entry.time < BASELINE_WINDOW);

    let mut totals = vec![Shortfalls::default(); turbines.len()];
    for tick in timeline.chunk_by(|a, b| a.time == b.time) {
        let mut samples = vec![None; turbines.len()];
        for entry in tick {
            let rows = &turbines[entry.turbine];
            if rows.was_power_learnt(entry.row) {
                let curve = &limits[entry.turbine].output_curve;
                samples[entry.turbine] =
                    Some(PowerSample::of(rows, entry.row, Activity::Running, curve));
            }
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
            totals[turbine] = totals[turbine].plus(shortfalls);
        }
    }

    for (limits, total) in limits.iter_mut().zip(totals) {
        limits.last_shortfall_share = total.share_without_alarm().unwrap_or_default() as f32;
    }
}
