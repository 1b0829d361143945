//! Averages the losses of a training's many fits into one curve for each stage.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
};

use rotorwatch_domain::Loss;

/// The number of slots that a fit's progress is divided into. There are many more slots than
/// points, because a fit may stop after a small part of its planned length.
const SLOTS: f32 = 1000.0;
/// The most points that a finished curve has.
const MAX_POINTS: u32 = 30;

/// Sums over some loss reports.
#[derive(Default)]
struct Sums {
    reports: f64,
    fraction: f64,
    loss: f64,
}

impl Sums {
    fn add(&mut self, other: &Self) {
        self.reports += other.reports;
        self.fraction += other.fraction;
        self.loss += other.loss;
    }
}

struct Curve {
    stage: String,
    slots: BTreeMap<u32, Sums>,
}

/// The curves, in the order in which their stages began.
#[derive(Default)]
pub(crate) struct Curves(Mutex<Vec<Curve>>);

impl Curves {
    /// Records the loss of a fit that has done `fraction` of its planned length.
    pub(crate) fn add(&self, stage: &str, fraction: f32, loss: f32) {
        let mut curves = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let existing = curves.iter().position(|curve| curve.stage == stage);
        let index = existing.unwrap_or_else(|| {
            curves.push(Curve {
                stage: stage.to_owned(),
                slots: BTreeMap::new(),
            });
            curves.len() - 1
        });

        let slot = (fraction.min(1.0) * SLOTS) as u32;
        let report = Sums {
            reports: 1.0,
            fraction: fraction.into(),
            loss: loss.into(),
        };
        curves[index].slots.entry(slot).or_default().add(&report);
    }

    /// Merges each curve's slots, up to the last that was reached, into at most `MAX_POINTS` means.
    pub(crate) fn finish(self) -> Vec<Loss> {
        let curves = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut losses = Vec::new();
        for Curve { stage, slots } in curves {
            let slots_reached = slots.keys().max().map_or(1, |last| last + 1);
            let mut points = BTreeMap::<u32, Sums>::new();
            for (slot, sums) in slots {
                let point = slot * MAX_POINTS / slots_reached;
                points.entry(point).or_default().add(&sums);
            }
            losses.extend(points.into_values().map(|sums| Loss {
                stage: stage.clone(),
                fraction: (sums.fraction / sums.reports) as f32,
                mean: (sums.loss / sums.reports) as f32,
            }));
        }
        losses
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fits_that_run_one_after_another_make_one_curve_even_if_they_stop_early() {
        let curves = Curves::default();
        for (stage, fraction, loss) in [
            ("b", 0.5, 4.0),
            ("a", 0.01, 9.0),
            ("b", 1.0, 2.0),
            ("b", 0.5, 2.0),
            ("a", 0.02, 8.0),
            ("b", 1.0, 1.0),
        ] {
            curves.add(stage, fraction, loss);
        }
        let losses = curves.finish();
        assert_eq!(
            Vec::from_iter(losses.iter().map(|loss| (
                loss.stage.as_str(),
                loss.fraction,
                loss.mean
            ))),
            [
                ("b", 0.5, 3.0),
                ("b", 1.0, 1.5),
                ("a", 0.01, 9.0),
                ("a", 0.02, 8.0)
            ]
        );
    }
}
