//! The same history gives the same results, however it arrives.
//!
//! Each seed cuts the rows into pieces by turbine, time and column, and sends them in any order, some twice, among wrong
//! rows and events that are later put right, with kills in between. `DISORDER_SEEDS=50` tries more seeds.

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

fn event(
    turbine: usize,
    kind: EventKind,
    component: Option<&str>,
    start: Timestamp,
    hours: Option<i64>,
) -> Event {
    Event {
        turbine: ROWS[turbine].0.clone(),
        kind,
        component: component.map(|name| name.parse().unwrap()),
        start,
        end: hours.map(|hours| start + Span::hours(hours)),
        text: String::new(),
    }
}

fn true_events() -> [Event; 3] {
    [
        event(2, EventKind::Stop, None, day(5), Some(30)),
        event(
            1,
            EventKind::Curtailment,
            None,
            day(12) + Span::seconds(1234),
            Some(9),
        ),
        event(
            0,
            EventKind::Repair,
            Some("gearbox"),
            day(18) + Span::hours(11),
            None,
        ),
    ]
}

fn any_time(rng: &mut ChaCha8Rng) -> Timestamp {
    day(1) + Span::ROW * rng.random_range(0..(LAST_DAY - 1) * 144)
}

/// Each story's steps keep their order, and together they leave the true rows of one piece.
fn row_stories(rng: &mut ChaCha8Rng, farm: &FarmId) -> Vec<Vec<Step>> {
    let mut stories = Vec::new();
    for (turbine, _) in ROWS.iter() {
        let mut cuts: Vec<Timestamp> = (0..4)
            .map(|_| any_time(rng))
            .chain([day(1), day(LAST_DAY)])
            .collect();
        cuts.sort();
        for period in cuts.windows(2).map(|pair| Period::new(pair[0], pair[1])) {
            let piece = only(turbine.as_str(), rows(period));
            if piece[0].1.is_empty() {
                continue;
            }
            let selection = Selection {
                turbines: vec![turbine.clone()],
                ..Selection::of(farm, period)
            };
            let mut story = match rng.random_range(0..6) {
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
            };
            let columns = piece[0].1.columns().iter().map(|(name, _)| name.clone());
            let first_part: Vec<SignalName> = columns.filter(|_| rng.random_bool(0.5)).collect();
            for is_first in [true, false, rng.random()]
                .into_iter()
                .take(rng.random_range(2..=3))
            {
                let mut part = piece.clone();
                part[0]
                    .1
                    .retain(|name| first_part.contains(name) == is_first);
                story.push(Step::Send(part));
            }
            stories.push(story);
        }
    }
    stories
}

/// Rows that should never have been sent: after the end, far ahead, and of a turbine that does not exist.
fn phantom_stories(rng: &mut ChaCha8Rng, farm: &FarmId) -> Vec<Vec<Step>> {
    let story = |rows: Rows| {
        let period = rows[0].1.period().unwrap();
        let selection = Selection {
            turbines: vec![rows[0].0.clone()],
            ..Selection::of(farm, period)
        };
        vec![Step::Send(rows), Step::Withdraw(selection)]
    };
    let some_hours = |hours| rows(Period::new(day(2), day(2) + Span::hours(hours)));
    vec![
        story(shifted(
            overheated(only("WT01", some_hours(rng.random_range(5..40)))),
            day(LAST_DAY) - day(2),
        )),
        story(shifted(
            only("WT02", some_hours(5)),
            Span::days(rng.random_range(50..400)),
        )),
        story(vec![("WTO3".parse().unwrap(), some_hours(5).remove(2).1)]),
    ]
}

fn event_stories(rng: &mut ChaCha8Rng) -> Vec<Vec<Step>> {
    let mut stories = Vec::new();
    for right in true_events() {
        let misdated = Event {
            start: right.start - Span::days(2),
            ..right.clone()
        };
        let still_open = Event {
            end: right.end.map(|end| end + Span::days(9)),
            ..right.clone()
        };
        stories.push(match rng.random_range(0..3) {
            0 => vec![Step::Log(misdated.clone()), Step::Edit(misdated, right)],
            1 => vec![Step::Log(still_open), Step::Log(right)],
            _ => vec![Step::Log(right.clone()), Step::Log(right)],
        });
    }
    let wrong_stop = event(1, EventKind::Stop, None, any_time(rng), Some(200));
    let wrong_repair = event(0, EventKind::Repair, Some("gearbox"), any_time(rng), None);
    stories.extend(
        [wrong_stop, wrong_repair].map(|wrong| vec![Step::Log(wrong.clone()), Step::Delete(wrong)]),
    );
    stories
}

/// All steps, in any order that keeps each story's own.
fn interleaved(stories: Vec<Vec<Step>>, rng: &mut ChaCha8Rng) -> Vec<Step> {
    let mut turns: Vec<usize> = stories
        .iter()
        .enumerate()
        .flat_map(|(index, story)| vec![index; story.len()])
        .collect();
    turns.shuffle(rng);
    let mut stories: Vec<_> = stories.into_iter().map(Vec::into_iter).collect();
    turns
        .into_iter()
        .map(|index| stories[index].next().unwrap())
        .collect()
}

async fn take(step: Step, site: &mut Site) {
    let registry = site.server.registry();
    match step {
        Step::Send(rows) => _ = site.send_without_waiting(rows).await,
        Step::Withdraw(selection) => {
            _ = site
                .server
                .detector()
                .withdraw_rows(&selection, String::new(), false)
                .await
                .unwrap()
        }
        Step::Log(event) => registry.put_events(&site.farm, &[event]).await.unwrap(),
        Step::Edit(old, new) => {
            _ = registry
                .edit_event(&site.farm, old.id().to_string(), new, false)
                .await
                .unwrap()
        }
        Step::Delete(event) => {
            let filter = EventFilter {
                ids: vec![event.id().to_string()],
                ..EventFilter::ALL
            };
            registry
                .delete_events(&site.farm, filter, false)
                .await
                .unwrap();
        }
        Step::Kill => site.kill_and_restart(),
    }
}

#[tokio::test]
async fn any_order_with_mistakes_and_kills_gives_the_scores_and_alarms_of_the_right_order() {
    let orderly = Site::from("orderly", &EARLY);
    orderly
        .server
        .registry()
        .put_events(&orderly.farm, &true_events())
        .await
        .unwrap();
    for number in 1..LAST_DAY {
        orderly.send(rows(days(number, number + 1))).await;
    }
    let expected = orderly.results().await;
    assert!(
        expected.alarms.len() >= 2 && orderly.alarms().await.iter().all(|alarm| !alarm.withdrawn)
    );

    for seed in 0..std::env::var("DISORDER_SEEDS").map_or(3, |count| count.parse().unwrap()) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut site = Site::from("disorder", &EARLY);
        let kills = vec![vec![Step::Kill; 4]];
        let stories = [
            row_stories(rng, &site.farm),
            phantom_stories(rng, &site.farm),
            event_stories(rng),
            kills,
        ]
        .concat();
        for step in interleaved(stories, rng) {
            take(step, &mut site).await;
            if rng.random_bool(0.4) {
                site.catch_up().await;
            }
        }
        site.client("turbines retire WTO3").output().unwrap();
        assert_eq!(site.results().await, expected, "seed {seed}");

        // Nothing that was announced has vanished, and nothing was raised twice.
        let steps = site.steps_after(0).await;
        let alarms = site.alarms().await;
        assert_eq!(
            steps
                .iter()
                .filter(|step| step.ends_with(" raised"))
                .count(),
            alarms.len(),
            "seed {seed}"
        );
        assert!(
            alarms.iter().any(|alarm| alarm.withdrawn),
            "seed {seed} has tried nothing"
        );
    }
}
