//! Summarises what a turbine's peers did on the same day. Weather that the model cannot see moves
//! all turbines alike, so subtracting the peers' median removes it.

use super::day::{BLOCKS, BlockValues};
use crate::{Settings, limits::Target};

/// The maximum number of peers. They are the turbine's nearest neighbours in the order of names.
pub(crate) const MAX_PEERS: usize = 12;

/// The indices of the peers of the turbine at `index`, in a farm of `turbines`. They form a window
/// that is centred on the turbine and wraps around the ends of the list.
pub(crate) fn peers_of(index: usize, turbines: usize) -> impl Iterator<Item = usize> {
    let count = (turbines - 1).min(MAX_PEERS);
    (0..=count)
        .map(move |offset| (index + turbines + offset - count / 2) % turbines)
        .filter(move |&peer| peer != index)
}

/// How far one signal was from its baseline on one day, in the charted unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Departure {
    pub(crate) blocks: BlockValues,
    pub(crate) mean: f32,
    /// The mean of observed minus expected, in the signal's unit.
    pub(crate) error: f32,
    pub(crate) is_under_alarm: bool,
}

/// The peers' median departure of one signal. Its values are zero if there are no peers.
#[derive(Clone, Copy, Default)]
pub(crate) struct PeerMedian {
    pub(crate) blocks: BlockValues,
    pub(crate) mean: f32,
    pub(crate) error: f32,
    /// The daily mean departure that three quarters of the peers reach or exceed in the same
    /// direction. Zero if too few agree on the direction.
    pub(crate) agreed_move: f32,
    /// The number of peers that are not under an alarm.
    pub(crate) turbines: u32,
}

impl PeerMedian {
    pub(crate) fn of(peers: &[Departure]) -> Self {
        let turbines = peers.iter().filter(|peer| !peer.is_under_alarm).count() as u32;
        if turbines == 0 {
            return Self::default();
        }
        let [mean, error] = medians(peers, |peer| [peer.mean, peer.error]);
        let blocks = medians::<BLOCKS>(peers, |peer| peer.blocks);
        Self {
            blocks: blocks.map(|median| if median.is_nan() { mean } else { median }),
            mean,
            agreed_move: agreed_move(peers),
            error,
            turbines,
        }
    }

    /// The share of this median to subtract from a turbine's departure.
    pub(crate) fn share(&self, target: &Target, settings: &Settings) -> f32 {
        if settings.peer_weight == 0.0 {
            return 0.0;
        }
        // The peers' median is a noisy estimate of a small move, but a large move is the weather.
        // So the share rises from the fitted one to 1 as the move grows from one threshold to two.
        let threshold = settings.common_move_scales * target.scale;
        let ramp = (self.mean.abs() / threshold - 1.0).clamp(0.0, 1.0);
        target.peer_share + (1.0 - target.peer_share) * ramp
    }

    /// The cap on the correction for peers that have moved in `direction` (1 or -1). It keeps cool
    /// peers from making a healthy turbine look hot, and the reverse.
    pub(crate) fn guard(&self, direction: f32, target: &Target, settings: &Settings) -> f32 {
        // A season that the model has not seen moves all turbines far. The cap grows with a move
        // that most peers agree on, so that a fault still shows against them.
        let agreed_excess =
            direction * self.agreed_move - settings.agreed_move_scales * target.scale;
        settings.peer_guard_scales * target.scale + agreed_excess.max(0.0)
    }
}

/// Computes [`PeerMedian::agreed_move`].
fn agreed_move(peers: &[Departure]) -> f32 {
    let mut means: Vec<f32> = peers
        .iter()
        .filter(|peer| !peer.is_under_alarm)
        .map(|peer| peer.mean)
        .collect();
    if means.len() < 2 {
        return 0.0;
    }
    means.sort_unstable_by(f32::total_cmp);

    // Up to a quarter of the peers may disagree. At most one of the two terms is not zero.
    let dissenters = means.len() / 4;
    let agreed_rise = means[dissenters].max(0.0);
    let agreed_fall = means[means.len() - 1 - dissenters].min(0.0);
    agreed_rise + agreed_fall
}

/// The median over the peers of each of `N` columns. NaN for a column in which no peer without an
/// alarm has a value.
///
/// A peer under an alarm counts, but its value is clamped to the range of the others. Its departure
/// may be early evidence of a change on the whole farm, but its fault must not hide another
/// turbine's.
fn medians<const N: usize>(
    peers: &[Departure],
    values_of: impl Fn(&Departure) -> [f32; N],
) -> [f32; N] {
    let mut lowest = [f32::INFINITY; N];
    let mut highest = [f32::NEG_INFINITY; N];
    for values in peers
        .iter()
        .filter(|peer| !peer.is_under_alarm)
        .map(&values_of)
    {
        lowest = lower(values, lowest);
        highest = higher(values, highest);
    }

    // This runs for every block of every signal. So all columns are sorted at once, by an insertion
    // sort that has no branches and can be vectorised. A missing value is taken as infinite, and so
    // ends up last.
    let mut sorted = [[f32::INFINITY; N]; MAX_PEERS];
    let mut counts = [0_u32; N];
    for (position, peer) in peers.iter().take(MAX_PEERS).enumerate() {
        let values = values_of(peer);
        for column in 0..N {
            counts[column] += u32::from(!values[column].is_nan());
        }

        // With the arguments in this order, the clamp keeps a NaN, and the next line makes it
        // infinite.
        let clamped = lower(highest, higher(lowest, values));
        let mut to_insert = lower(clamped, [f32::INFINITY; N]);
        for slot in &mut sorted[..=position] {
            let previous = *slot;
            *slot = lower(to_insert, previous);
            to_insert = higher(previous, to_insert);
        }
    }

    std::array::from_fn(|column| {
        let count = counts[column] as usize;
        let has_alarm_free_value = count > 0 && lowest[column] <= highest[column];
        if has_alarm_free_value {
            sorted[(count - 1) / 2][column].midpoint(sorted[count / 2][column])
        } else {
            f32::NAN
        }
    })
}

/// The lower value in each column, or the one from `otherwise` if either is NaN. Unlike `f32::min`,
/// this compiles to one instruction.
fn lower<const N: usize>(values: [f32; N], otherwise: [f32; N]) -> [f32; N] {
    std::array::from_fn(|column| {
        if values[column] < otherwise[column] {
            values[column]
        } else {
            otherwise[column]
        }
    })
}

/// The higher value in each column, or the one from `otherwise` if either is NaN.
fn higher<const N: usize>(values: [f32; N], otherwise: [f32; N]) -> [f32; N] {
    std::array::from_fn(|column| {
        if values[column] > otherwise[column] {
            values[column]
        } else {
            otherwise[column]
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_agreed_as_far_as_three_quarters_of_the_peers_go() {
        let agreed = |means: &[f32]| {
            let departure = |&mean| Departure {
                blocks: [mean; BLOCKS],
                mean,
                error: mean,
                is_under_alarm: false,
            };
            agreed_move(&means.iter().map(departure).collect::<Vec<_>>())
        };
        assert_eq!(agreed(&[-9.0, -4.0, -6.0]), -4.0);
        assert_eq!(agreed(&[-9.0, 1.0, -6.0]), 0.0);
        assert_eq!(agreed(&[5.0, -3.0, 7.0, 8.0]), 5.0);
        assert_eq!(agreed(&[-9.0]), 0.0);
    }

    #[test]
    fn each_column_has_the_median_of_its_known_values() {
        const NONE: f32 = f32::NAN;
        let rows = [
            [7.0, NONE, 3.0, NONE],
            [-2.0, 5.0, NONE, NONE],
            [4.0, NONE, 9.0, NONE],
            [1.0, NONE, -8.0, NONE],
        ];
        let peers = rows.map(|row| Departure {
            blocks: std::array::from_fn(|block| row[block % 4]),
            mean: 0.5,
            error: row[0],
            is_under_alarm: false,
        });
        let median = PeerMedian::of(&peers);
        // A block that no peer has takes the day's mean.
        assert_eq!(median.blocks[..4], [2.5, 5.0, 3.0, 0.5]);
        assert_eq!([median.mean, median.error], [0.5, 2.5]);
    }

    #[test]
    fn a_peer_under_an_alarm_keeps_its_rank_but_not_its_size() {
        let median_of = |peers: &[(f32, bool)]| {
            let departure = |&(mean, is_under_alarm)| Departure {
                blocks: [mean; BLOCKS],
                mean,
                error: mean,
                is_under_alarm,
            };
            PeerMedian::of(&peers.iter().map(departure).collect::<Vec<_>>()).blocks[0]
        };
        assert_eq!(median_of(&[(1.0, false), (2.0, false), (30.0, true)]), 2.0);
        assert_eq!(median_of(&[(1.0, false), (30.0, true)]), 1.0);
        assert_eq!(median_of(&[(30.0, true)]), 0.0);
    }
}
