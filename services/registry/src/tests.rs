use std::{sync::Arc, time::Duration};

use rotorwatch_domain::*;
use rotorwatch_rpc::{JobResults, ModelFilter, Moves};
use rotorwatch_store::{PageRequest, Records};
use tokio::time::Instant;

use crate::{
    audit::Author, farms, jobs, leases::Leases, policies, promotion, retention, scheduler, versions,
};

pub(crate) fn farm() -> FarmId {
    "north".parse().unwrap()
}

pub(crate) fn day(number: i64) -> Timestamp {
    "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

pub(crate) fn author() -> Author {
    Author::new("test", day(0))
}

struct Desk {
    _folder: tempfile::TempDir,
    records: Records,
    leases: Arc<Leases>,
    start: Instant,
}

impl Desk {
    async fn open() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        for id in [farm(), "south".parse().unwrap()] {
            records
                .write(|records| farms::put(records, &mut author(), id, &[], None))
                .await
                .unwrap();
        }
        Self {
            _folder: folder,
            records,
            leases: Arc::default(),
            start: Instant::now(),
        }
    }

    async fn apply(&self, policy: Policy) {
        let plan = FarmPlan {
            id: farm(),
            signals: Vec::new(),
            turbines: Vec::new(),
            alarm_budget: 2.0,
            policy,
        };
        self.records
            .write(|records| policies::apply(records, &mut author(), vec![plan]))
            .await
            .unwrap();
    }

    async fn submit(&self, farm: &str, request_id: &'static str) -> Job {
        let spec = JobSpec::new(farm.parse().unwrap(), Recipe::default());
        self.records
            .write(move |records| jobs::create(records, &mut author(), spec, request_id))
            .await
            .unwrap()
    }

    async fn claim(&self, seconds: u64) -> Option<Job> {
        self.claim_as(
            jobs::Claim {
                named: None,
                can_evaluate: true,
            },
            seconds,
        )
        .await
    }

    async fn claim_as(&self, claim: jobs::Claim, seconds: u64) -> Option<Job> {
        let leases = self.leases.clone();
        let now = self.start + Duration::from_secs(seconds);
        self.records
            .write(move |records| jobs::claim(records, &leases, claim, now, day(0)))
            .await
            .unwrap()
    }

    async fn submit_evaluation(&self) -> Job {
        let spec = JobSpec::evaluating(farm(), Recipe::default(), EvaluationSpec::default());
        self.records
            .write(move |records| jobs::create(records, &mut author(), spec, ""))
            .await
            .unwrap()
    }

    async fn complete_evaluation(&self, job: &Job, result: Option<Checksum>) -> Result<FarmId> {
        let attempt = (job.id, job.attempt);
        let leases = self.leases.clone();
        let completing = self.records.write(move |records| {
            jobs::complete(
                records,
                &mut author(),
                &leases,
                attempt,
                JobResults::default(),
                result,
            )
        });
        completing.await
    }

    async fn needed_by_jobs(&self) -> Vec<Checksum> {
        self.records
            .read(|records| retention::needed_by_jobs(records, None))
            .await
            .unwrap()
    }

    /// With a model for turbines A and B, and a verdict on each against that version.
    async fn complete(&self, job: &Job, verdict: Option<(GateOutcome, u32)>) -> Result<FarmId> {
        let mut results = JobResults::default();
        let name = |first: u8| Checksum::from([first; 32]);
        for turbine in ["A", "B"].map(|turbine| turbine.parse::<TurbineId>().unwrap()) {
            let period = Period::new(day(0), day(9));
            results.judgements.extend(verdict.map(|(outcome, against)| {
                let gate = Gate {
                    outcome,
                    reason: String::new(),
                    against: Version(against),
                    period,
                    rows: 0,
                    coverage: None,
                    error_ratio: None,
                    signals: Vec::new(),
                    warnings: None,
                };
                Judgement {
                    turbine: turbine.clone(),
                    version: None,
                    gate,
                }
            }));
            results.models.push(ModelRecord {
                turbine,
                artifact: name(verdict.map_or(1, |(_, against)| against as u8 + 1)),
                artifact_bytes: 0,
                parent: Some(name(99)),
                ledger: name(0),
                data_checksum: name(0),
                recipe_checksum: name(0),
                trained: period,
                rows: RowCounts::new(),
                left_out: Vec::new(),
                values_left_out: Default::default(),
                accuracy: Vec::new(),
                software: String::new(),
            });
        }
        let attempt = (job.id, job.attempt);
        let leases = self.leases.clone();
        self.records
            .write(move |records| {
                jobs::complete(records, &mut author(), &leases, attempt, results, None)
            })
            .await
    }

    async fn train(&self, verdict: Option<(GateOutcome, u32)>) {
        self.submit("north", "").await;
        self.complete(&self.claim(0).await.unwrap(), verdict)
            .await
            .unwrap();
    }

    /// Each target is a turbine and the version that must be live.
    async fn make(&self, kind: Move, targets: &[(&str, u32)]) -> Result<()> {
        let targets = targets.iter().map(|&(turbine, live)| MoveTarget {
            turbine: turbine.parse().unwrap(),
            version: None,
            if_live: Some(Version(live)),
        });
        let moves = Moves {
            farm: farm(),
            kind,
            targets: targets.collect(),
            force: false,
            note: String::new(),
        };
        self.records
            .write(|records| promotion::make_moves(records, &mut author(), moves))
            .await
    }

    /// Of turbine A.
    async fn stages(&self) -> String {
        let filter = ModelFilter {
            turbine: "A".parse().ok(),
            ..ModelFilter::of(&farm())
        };
        let page = self
            .records
            .read(move |records| versions::list(records, &filter, &PageRequest::default()))
            .await
            .unwrap();
        page.items
            .iter()
            .map(|model| format!("{} {}", model.version, model.stage))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

#[tokio::test]
async fn a_job_whose_trainer_goes_silent_is_taken_again_and_registers_once() {
    let desk = Desk::open().await;
    assert_eq!(
        desk.submit("north", "r").await.id,
        desk.submit("north", "r").await.id
    );
    let next = desk.submit("north", "").await;
    let first = desk.claim(0).await.unwrap();
    assert_eq!(desk.claim(29).await, None);
    let second = desk.claim(31).await.unwrap();
    assert_eq!((second.id, second.attempt), (first.id, 2));

    assert_eq!(
        desk.complete(&first, None).await.unwrap_err().code,
        Code::Precondition
    );
    desk.complete(&second, None).await.unwrap();
    desk.complete(&second, None).await.unwrap();
    assert_eq!(desk.stages().await, "1 live");
    assert_eq!(desk.claim(0).await.unwrap().id, next.id);
}

#[tokio::test]
async fn a_job_fails_after_three_silent_attempts() {
    let desk = Desk::open().await;
    let id = desk.submit("north", "").await.id;
    for minute in 0..4 {
        assert_eq!(desk.claim(60 * minute).await.is_some(), minute < 3);
    }
    assert_eq!(
        desk.records
            .read(|records| jobs::last_failure(records, &farm()))
            .await
            .unwrap()
            .unwrap()
            .0,
        id
    );
}

#[tokio::test]
async fn farms_take_turns_and_a_cancelled_job_registers_nothing() {
    let desk = Desk::open().await;
    let mut order = Vec::new();
    for farm in ["north", "north", "north", "south", "south"] {
        desk.submit(farm, "").await;
    }
    while let Some(job) = desk.claim(0).await {
        let id = job.id;
        let leases = desk.leases.clone();
        desk.records
            .write(move |records| jobs::cancel(records, &mut author(), &leases, id))
            .await
            .unwrap();
        assert!(desk.complete(&job, None).await.is_err());
        order.push(job.spec.farm.to_string());
    }
    assert_eq!(order, ["north", "south", "north", "south", "north"]);
    assert_eq!(desk.stages().await, "");
}

#[tokio::test]
async fn only_a_pass_against_the_live_version_goes_live_and_never_over_a_pin() {
    let desk = Desk::open().await;
    for verdict in [
        None,
        Some((GateOutcome::Failed, 1)),
        Some((GateOutcome::Passed, 1)),
        Some((GateOutcome::Passed, 1)),
    ] {
        desk.train(verdict).await;
    }
    assert_eq!(
        desk.stages().await,
        "1 retired, 2 refused, 3 live, 4 candidate"
    );
    assert!(
        desk.make(Move::Promote, &[])
            .await
            .unwrap_err()
            .message
            .contains("has not passed")
    );
    desk.make(Move::Pin, &[]).await.unwrap();
    desk.train(Some((GateOutcome::Passed, 3))).await;
    assert!(
        desk.make(Move::Promote, &[])
            .await
            .unwrap_err()
            .message
            .contains("pinned")
    );
    desk.make(Move::Unpin, &[]).await.unwrap();
    desk.make(Move::Promote, &[]).await.unwrap();
    assert_eq!(
        desk.stages().await,
        "1 retired, 2 refused, 3 retired, 4 superseded, 5 live"
    );
}

#[tokio::test]
async fn a_move_that_meets_another_change_moves_no_turbine() {
    let desk = Desk::open().await;
    desk.train(None).await;
    desk.train(Some((GateOutcome::Passed, 1))).await;
    desk.make(Move::RollBack, &[("B", 2)]).await.unwrap();
    assert_eq!(
        desk.make(Move::RollBack, &[("A", 2), ("B", 2)])
            .await
            .unwrap_err()
            .code,
        Code::Conflict
    );
    assert_eq!(desk.stages().await, "1 retired, 2 live");
}

#[tokio::test]
async fn retention_spares_the_live_version_the_rollback_target_and_their_parent() {
    let desk = Desk::open().await;
    desk.apply(Policy {
        keep_versions: 1,
        ..Policy::default()
    })
    .await;
    let verdicts = [
        (GateOutcome::Passed, 1),
        (GateOutcome::Passed, 2),
        (GateOutcome::Failed, 3),
        (GateOutcome::Failed, 3),
    ];
    for verdict in [None].into_iter().chain(verdicts.map(Some)) {
        desk.train(verdict).await;
    }
    let (gone, needed) = desk
        .records
        .write(|records| retention::prune_versions(records, &mut author(), &farm()))
        .await
        .unwrap();
    assert_eq!(
        (gone, desk.stages().await.as_str()),
        (4, "2 retired, 3 live, 5 refused")
    );
    assert_eq!(
        [1, 2, 3, 99].map(|first| needed.contains(&[first; 32].into())),
        [false, true, true, true]
    );
}

#[tokio::test]
async fn missed_runs_happen_once_and_pretraining_stands_for_a_retraining() {
    let desk = Desk::open().await;
    desk.apply(Policy {
        retrain: "0 0 * * 1".parse().ok(),
        pretrain: "0 0 1 7 *".parse().ok(),
        ..Policy::default()
    })
    .await;
    for (today, fine_tunes) in [
        (6, None),
        (100, Some(true)),
        (100, None),
        (190, Some(false)),
        (191, None),
        (196, Some(true)),
    ] {
        let job = desk
            .records
            .write(move |records| scheduler::submit_scheduled(records, &farm(), day(today)))
            .await
            .unwrap();
        assert_eq!(job.map(|job| job.spec.fine_tune), fine_tunes, "day {today}");
    }
}

#[tokio::test]
async fn an_evaluation_holds_up_no_training_and_is_not_given_to_an_earlier_trainer() {
    let desk = Desk::open().await;
    let evaluation = desk.submit_evaluation().await;
    desk.submit_evaluation().await;
    assert!(
        desk.records
            .read(jobs::busy_farms)
            .await
            .unwrap()
            .is_empty()
    );
    for named in [None, Some(evaluation.id)] {
        assert_eq!(
            desk.claim_as(
                jobs::Claim {
                    named,
                    can_evaluate: false
                },
                0
            )
            .await,
            None
        );
    }

    let training = desk.submit("north", "").await;
    assert_eq!(desk.claim(0).await.unwrap().id, training.id);
    assert_eq!(desk.claim(0).await.unwrap().id, evaluation.id);
    assert_eq!(desk.claim(0).await, None);
}

#[tokio::test]
async fn an_evaluation_that_fails_is_no_failed_training() {
    let desk = Desk::open().await;
    let id = desk.submit_evaluation().await.id;
    for minute in 0..4 {
        assert_eq!(desk.claim(60 * minute).await.is_some(), minute < 3);
    }
    assert_eq!(
        desk.records
            .read(move |records| jobs::get(records, id))
            .await
            .unwrap()
            .state,
        JobState::Failed
    );
    assert_eq!(
        desk.records
            .read(|records| jobs::last_failure(records, &farm()))
            .await
            .unwrap(),
        None
    );
}

#[tokio::test]
async fn an_evaluation_registers_no_model_and_its_result_is_kept_as_long_as_its_job() {
    let desk = Desk::open().await;
    let result = Checksum::from([7; 32]);
    desk.submit_evaluation().await;
    let job = desk.claim(0).await.unwrap();
    assert_eq!(
        desk.complete(&job, None).await.unwrap_err().code,
        Code::Invalid
    );
    assert_eq!(
        desk.complete_evaluation(&job, None).await.unwrap_err().code,
        Code::Invalid
    );
    desk.complete_evaluation(&job, Some(result.clone()))
        .await
        .unwrap();
    assert_eq!(desk.stages().await, "");
    assert_eq!(desk.needed_by_jobs().await, [result]);

    desk.records
        .write(|records| jobs::expire(records, &farm(), day(1), &Default::default()))
        .await
        .unwrap();
    assert_eq!(desk.needed_by_jobs().await, []);
}
