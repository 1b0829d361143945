//! One loss curve for each stage of a training, from the many fits that it runs.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
};

use rotorwatch_domain::Loss;

/// Reports are summed in so many slots of a fit's course, since it may stop after a small part of that.
const SLOTS: f32 = 1000.0;
const MOST_POINTS: u32 = 30;

/// By slot: the number of reports, and the sums of their fractions and their losses.
type Slots = BTreeMap<u32, [f64; 3]>;

/// In the order in which the stages began.
#[derive(Default)]
pub(crate) struct Curves(Mutex<Vec<(String, Slots)>>);

fn add_to(sums: &mut [f64; 3], more: [f64; 3]) {
    sums.iter_mut()
        .zip(more)
        .for_each(|(sum, more)| *sum += more);
}

impl Curves {
    pub(crate) fn add(&self, stage: &str, fraction: f32, loss: f32) {
        let mut stages = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let index = stages
            .iter()
            .position(|(own, _)| own == stage)
            .unwrap_or_else(|| {
                stages.push((stage.to_owned(), Slots::new()));
                stages.len() - 1
            });
        let slot = stages[index]
            .1
            .entry((fraction.min(1.0) * SLOTS) as u32)
            .or_default();
        add_to(slot, [1.0, fraction.into(), loss.into()]);
    }

    pub(crate) fn finish(self) -> Vec<Loss> {
        let mut losses = Vec::new();
        for (stage, slots) in self.0.into_inner().unwrap_or_else(PoisonError::into_inner) {
            let reached = slots.keys().max().map_or(1, |last| last + 1);
            let mut points = Slots::new();
            for (slot, sums) in slots {
                add_to(
                    points.entry(slot * MOST_POINTS / reached).or_default(),
                    sums,
                );
            }
            losses.extend(points.into_values().map(|[count, fraction, loss]| Loss {
                stage: stage.clone(),
                fraction: (fraction / count) as f32,
                mean: (loss / count) as f32,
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
            Vec::from_iter(
                losses
                    .iter()
                    .map(|at| (at.stage.as_str(), at.fraction, at.mean))
            ),
            [
                ("b", 0.5, 3.0),
                ("b", 1.0, 1.5),
                ("a", 0.01, 9.0),
                ("a", 0.02, 8.0)
            ]
        );
    }
}
