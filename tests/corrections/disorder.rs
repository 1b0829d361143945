//! The same history gives the same results, however it arrives.
//!
//! For each seed, the rows are cut into pieces by turbine, time and column. The pieces are sent in
//! a random order, some twice, among kills and among wrong rows and events that are later
//! corrected. `DISORDER_SEEDS=50` tries more seeds.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_rpc::EventFilter;

use super::*;

const LAST_DAY: i64 = 24;

#[derive(Clone)]
enum Step {
    Send(Rows),
    Withdraw(Selection),
    Log(Event),
    Edit(Event, Event),
    Delete(Event),
    Kill,
}

/// Steps that must keep their order. The steps of other sequences may come between them.
type Sequence = Vec<Step>;

fn event(
    turbine: usize,
    kind: EventKind,
    component: Option<&str>,
    start: Timestamp,
    duration_hours: Option<i64>,
) -> Event {
    Event {
        turbine: ROWS[turbine].0.clone(),
        kind,
        component: component.map(|name| name.parse().unwrap()),
        start,
        end: duration_hours.map(|hours| start + Span::hours(hours)),
        text: String::new(),
    }
}

fn true_events() -> [Event; 3] {
    let curtailment_start = day(12) + Span::seconds(1234);
    let repair_time = day(18) + Span::hours(11);
    [
        event(2, EventKind::Stop, None, day(5), Some(30)),
        event(1, EventKind::Curtailment, None, curtailment_start, Some(9)),
        event(0, EventKind::Repair, Some("gearbox"), repair_time, None),
    ]
}

fn random_time(rng: &mut ChaCha8Rng) -> Timestamp {
    day(1) + Span::ROW * rng.random_range(0..(LAST_DAY - 1) * ROWS_PER_DAY)
}

/// Cuts each turbine's rows into pieces at random times. Each sequence ends with the true rows of
/// one piece stored.
fn row_sequences(rng: &mut ChaCha8Rng, farm: &FarmId) -> Vec<Sequence> {
    let mut sequences = Vec::new();
    for (turbine, _) in ROWS.iter() {
        let mut cuts: Vec<Timestamp> = (0..4).map(|_| random_time(rng)).collect();
        cuts.extend([day(1), day(LAST_DAY)]);
        cuts.sort();

        for bounds in cuts.windows(2) {
            let period = Period::new(bounds[0], bounds[1]);
            let piece = only(turbine.as_str(), rows(period));
            if piece[0].1.is_empty() {
                continue;
            }
            let selection = Selection {
                turbines: vec![turbine.clone()],
                ..Selection::of(farm, period)
            };
            let mut sequence = random_mistake(rng, &piece, selection);
            sequence.extend(send_in_parts(rng, &piece));
            sequences.push(sequence);
        }
    }
    sequences
}

/// A mistake with one turbine's piece of rows, or in half of the cases none. `selection` selects
/// that piece.
fn random_mistake(rng: &mut ChaCha8Rng, piece: &Rows, selection: Selection) -> Sequence {
    match rng.random_range(0..6) {
        0 => vec![Step::Send(overheated(piece.clone()))],
        1 => vec![Step::Send(piece.clone()), Step::Withdraw(selection)],
        2 => {
            let stator = Selection {
                signals: vec![STATOR.parse().unwrap()],
                ..selection
            };
            vec![
                Step::Send(overheated(piece.clone())),
                Step::Withdraw(stator),
            ]
        }
        _ => Vec::new(),
    }
}

/// Splits the columns of one turbine's piece into two random parts, and sends both. One of the
/// parts may be sent twice.
fn send_in_parts(rng: &mut ChaCha8Rng, piece: &Rows) -> Sequence {
    let columns = piece[0].1.columns().iter().map(|(name, _)| name.clone());
    let first_part: Vec<SignalName> = columns.filter(|_| rng.random_bool(0.5)).collect();
    let repeats_first_part = rng.random();
    let send_count = rng.random_range(2..=3);

    let mut sequence = Vec::new();
    for is_first_part in [true, false, repeats_first_part]
        .into_iter()
        .take(send_count)
    {
        let mut part = piece.clone();
        let (_, frame) = &mut part[0];
        frame.retain(|name| first_part.contains(name) == is_first_part);
        sequence.push(Step::Send(part));
    }
    sequence
}

/// Sends and withdraws rows that should never have been sent: rows just after the end, rows far
/// ahead, and rows of a turbine that does not exist.
fn spurious_row_sequences(rng: &mut ChaCha8Rng, farm: &FarmId) -> Vec<Sequence> {
    let send_and_withdraw = |rows: Rows| {
        let (turbine, frame) = &rows[0];
        let selection = Selection {
            turbines: vec![turbine.clone()],
            ..Selection::of(farm, frame.period().unwrap())
        };
        vec![Step::Send(rows), Step::Withdraw(selection)]
    };
    let hours_of_rows = |hours| rows(Period::new(day(2), day(2) + Span::hours(hours)));

    let hot_rows = overheated(only("WT01", hours_of_rows(rng.random_range(5..40))));
    let after_the_end = shifted(hot_rows, day(LAST_DAY) - day(2));
    let far_shift = Span::days(rng.random_range(50..400));
    let far_ahead = shifted(only("WT02", hours_of_rows(5)), far_shift);
    let (_, wt03_rows) = hours_of_rows(5).remove(2);
    // The name has the letter O in place of a zero.
    let misspelt = vec![("WTO3".parse().unwrap(), wt03_rows)];
    Vec::from([after_the_end, far_ahead, misspelt].map(send_and_withdraw))
}

/// Logs each true event after a mistake or twice, and logs and deletes two false events.
fn event_sequences(rng: &mut ChaCha8Rng) -> Vec<Sequence> {
    let mut sequences = Vec::new();
    for true_event in true_events() {
        let misdated = Event {
            start: true_event.start - Span::days(2),
            ..true_event.clone()
        };
        let ending_too_late = Event {
            end: true_event.end.map(|end| end + Span::days(9)),
            ..true_event.clone()
        };
        sequences.push(match rng.random_range(0..3) {
            0 => vec![
                Step::Log(misdated.clone()),
                Step::Edit(misdated, true_event),
            ],
            1 => vec![Step::Log(ending_too_late), Step::Log(true_event)],
            _ => vec![Step::Log(true_event.clone()), Step::Log(true_event)],
        });
    }

    let wrong_stop = event(1, EventKind::Stop, None, random_time(rng), Some(200));
    let wrong_repair = event(
        0,
        EventKind::Repair,
        Some("gearbox"),
        random_time(rng),
        None,
    );
    sequences.extend(
        [wrong_stop, wrong_repair].map(|wrong| vec![Step::Log(wrong.clone()), Step::Delete(wrong)]),
    );
    sequences
}

/// The steps of all sequences, in a random order that keeps the order within each sequence.
fn interleaved(sequences: Vec<Sequence>, rng: &mut ChaCha8Rng) -> Vec<Step> {
    let mut turns: Vec<usize> = sequences
        .iter()
        .enumerate()
        .flat_map(|(index, sequence)| vec![index; sequence.len()])
        .collect();
    turns.shuffle(rng);
    let mut sequences: Vec<_> = sequences.into_iter().map(Vec::into_iter).collect();
    turns
        .into_iter()
        .map(|index| sequences[index].next().unwrap())
        .collect()
}

async fn perform(step: Step, site: &mut Site) {
    const DRY_RUN: bool = false;

    let registry = site.server.registry();
    match step {
        Step::Send(rows) => {
            site.send_without_waiting(rows).await;
        }
        Step::Withdraw(selection) => {
            let detector = site.server.detector();
            detector
                .withdraw_rows(&selection, String::new(), DRY_RUN)
                .await
                .unwrap();
        }
        Step::Log(event) => registry.put_events(&site.farm, &[event]).await.unwrap(),
        Step::Edit(old, new) => {
            registry
                .edit_event(&site.farm, old.id().to_string(), new, DRY_RUN)
                .await
                .unwrap();
        }
        Step::Delete(event) => {
            let filter = EventFilter {
                ids: vec![event.id().to_string()],
                ..EventFilter::ALL
            };
            registry
                .delete_events(&site.farm, filter, DRY_RUN)
                .await
                .unwrap();
        }
        Step::Kill => site.kill_and_restart(),
    }
}

#[tokio::test]
async fn any_order_with_mistakes_and_kills_gives_the_scores_and_alarms_of_the_right_order() {
    let orderly = Site::from("orderly", &EARLY_RUN);
    let registry = orderly.server.registry();
    registry
        .put_events(&orderly.farm, &true_events())
        .await
        .unwrap();
    for number in 1..LAST_DAY {
        orderly.send(rows(days(number, number + 1))).await;
    }
    let expected = orderly.results().await;
    assert!(expected.alarms.len() >= 2);
    assert!(orderly.alarms().await.iter().all(|alarm| !alarm.withdrawn));

    let seed_count = std::env::var("DISORDER_SEEDS").map_or(3, |count| count.parse().unwrap());
    for seed in 0..seed_count {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut site = Site::from("disorder", &EARLY_RUN);
        let kills = vec![vec![Step::Kill; 4]];
        let sequences = [
            row_sequences(rng, &site.farm),
            spurious_row_sequences(rng, &site.farm),
            event_sequences(rng),
            kills,
        ]
        .concat();

        for step in interleaved(sequences, rng) {
            perform(step, &mut site).await;
            if rng.random_bool(0.4) {
                site.catch_up().await;
            }
        }
        // Retire the misspelt turbine. The comparison below is the check, not the exit code.
        site.client("turbines retire WTO3").output().unwrap();
        assert_eq!(site.results().await, expected, "seed {seed}");

        // No announced alarm has vanished, and none was raised twice.
        let steps = site.steps_after(0).await;
        let alarms = site.alarms().await;
        let raisings = steps.iter().filter(|step| step.ends_with(" raised"));
        assert_eq!(raisings.count(), alarms.len(), "seed {seed}");
        assert!(
            alarms.iter().any(|alarm| alarm.withdrawn),
            "seed {seed} has tried nothing"
        );
    }
}
