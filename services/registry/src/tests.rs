//! Tests of the job queue, promotion, pruning and schedules, on a real database.

use std::{sync::Arc, time::Duration};

use rotorwatch_domain::*;
use rotorwatch_rpc::{JobResults, ModelFilter, Moves};
use rotorwatch_store::{PageRequest, Records};
use tokio::time::Instant;

use crate::{
    operations::pruning,
    records::{audit::Author, farms, jobs, versions},
    state::leases::Leases,
    testing::{day, farm},
    transactions::{
        job_queue::{self, Attempt, Claim},
        portfolio, promotion, schedules,
    },
};

fn author() -> Author {
    Author::new("test", day(0))
}

fn attempt_of(job: &Job) -> Attempt {
    Attempt {
        job: job.id,
        number: job.attempt,
    }
}

/// A verdict on the first nine days, against the version numbered `against`.
fn gate(outcome: GateOutcome, against: u32) -> Gate {
    Gate {
        outcome,
        reason: String::new(),
        against: Version(against),
        period: Period::new(day(0), day(9)),
        rows: 0,
        coverage: None,
        error_ratio: None,
        signals: Vec::new(),
        warnings: None,
    }
}

/// A database with the farms `north` and `south`.
struct TestRegistry {
    _folder: tempfile::TempDir,
    records: Records,
    leases: Arc<Leases>,
    start: Instant,
}

impl TestRegistry {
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
            .write(|records| portfolio::apply(records, &mut author(), vec![plan]))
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

    /// Claims any job, `seconds` after the start of the test.
    async fn claim(&self, seconds: u64) -> Option<Job> {
        let claim = Claim {
            offered_job: None,
            can_evaluate: true,
        };
        self.claim_as(claim, seconds).await
    }

    async fn claim_as(&self, claim: Claim, seconds: u64) -> Option<Job> {
        let leases = self.leases.clone();
        let now = self.start + Duration::from_secs(seconds);
        self.records
            .write(move |records| job_queue::claim(records, &leases, claim, now, day(0)))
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
        let attempt = attempt_of(job);
        let leases = self.leases.clone();
        let completing = self.records.write(move |records| {
            job_queue::complete(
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
            .read(|records| pruning::needed_by_jobs(records, None))
            .await
            .unwrap()
    }

    /// Completes a job with a model for each of the turbines A and B. `verdict` is the gate's
    /// outcome for both, with the version that they were judged against.
    async fn complete(&self, job: &Job, verdict: Option<(GateOutcome, u32)>) -> Result<FarmId> {
        let mut results = JobResults::default();
        let checksum = |byte: u8| Checksum::from([byte; 32]);
        for turbine in ["A", "B"].map(|turbine| turbine.parse::<TurbineId>().unwrap()) {
            let period = Period::new(day(0), day(9));
            results.judgements.extend(verdict.map(|(outcome, against)| {
                let gate = gate(outcome, against);
                Judgement {
                    turbine: turbine.clone(),
                    version: None,
                    gate,
                }
            }));
            results.models.push(ModelRecord {
                turbine,
                artifact: checksum(verdict.map_or(1, |(_, against)| against as u8 + 1)),
                artifact_bytes: 0,
                parent: Some(checksum(99)),
                ledger: checksum(0),
                data_checksum: checksum(0),
                recipe_checksum: checksum(0),
                trained: period,
                rows: RowCounts::new(),
                left_out: Vec::new(),
                values_left_out: Default::default(),
                accuracy: Vec::new(),
                software: String::new(),
            });
        }
        let attempt = attempt_of(job);
        let leases = self.leases.clone();
        self.records
            .write(move |records| {
                job_queue::complete(records, &mut author(), &leases, attempt, results, None)
            })
            .await
    }

    async fn train(&self, verdict: Option<(GateOutcome, u32)>) {
        self.submit("north", "").await;
        self.complete(&self.claim(0).await.unwrap(), verdict)
            .await
            .unwrap();
    }

    /// Completes a job that trains nothing, and reports a verdict on one version of turbine A.
    async fn judge(&self, version: u32, gate: Gate) {
        self.submit("north", "").await;
        let attempt = attempt_of(&self.claim(0).await.unwrap());
        let mut results = JobResults::default();
        results.judgements.push(Judgement {
            turbine: "A".parse().unwrap(),
            version: Some(Version(version)),
            gate,
        });
        let leases = self.leases.clone();
        let completing = self.records.write(move |records| {
            job_queue::complete(records, &mut author(), &leases, attempt, results, None)
        });
        completing.await.unwrap();
    }

    /// When the candidate of turbine A is next judged.
    async fn candidate_due(&self) -> Option<Timestamp> {
        let reading = self
            .records
            .read(|records| versions::Lineup::read(records, &farm(), &"A".parse()?));
        reading.await.unwrap().candidate.unwrap().due
    }

    /// Each target is a turbine and the version that must be live.
    async fn make_moves(&self, kind: Move, targets: &[(&str, u32)]) -> Result<()> {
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

    /// The versions of turbine A with their stages, like `1 retired, 2 live`.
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

    async fn last_failure(&self) -> Option<(JobId, String)> {
        self.records
            .read(|records| jobs::last_failure(records, &farm()))
            .await
            .unwrap()
    }
}

#[tokio::test]
async fn a_job_whose_trainer_goes_silent_is_taken_again_and_registers_once() {
    let registry = TestRegistry::open().await;
    assert_eq!(
        registry.submit("north", "r").await.id,
        registry.submit("north", "r").await.id
    );
    let next = registry.submit("north", "").await;
    let first = registry.claim(0).await.unwrap();
    assert_eq!(registry.claim(29).await, None);
    let second = registry.claim(31).await.unwrap();
    assert_eq!(second.id, first.id);
    assert_eq!(second.attempt, 2);

    assert_eq!(
        registry.complete(&first, None).await.unwrap_err().code,
        Code::Precondition
    );
    registry.complete(&second, None).await.unwrap();
    registry.complete(&second, None).await.unwrap();
    assert_eq!(registry.stages().await, "1 live");
    assert_eq!(registry.claim(0).await.unwrap().id, next.id);
}

#[tokio::test]
async fn a_job_fails_after_three_silent_attempts() {
    let registry = TestRegistry::open().await;
    let id = registry.submit("north", "").await.id;
    for minute in 0..4 {
        assert_eq!(registry.claim(60 * minute).await.is_some(), minute < 3);
    }
    let (failed_job, _) = registry.last_failure().await.unwrap();
    assert_eq!(failed_job, id);
}

#[tokio::test]
async fn farms_take_turns_and_a_cancelled_job_registers_nothing() {
    let registry = TestRegistry::open().await;
    let mut order = Vec::new();
    for farm in ["north", "north", "north", "south", "south"] {
        registry.submit(farm, "").await;
    }
    while let Some(job) = registry.claim(0).await {
        let id = job.id;
        let leases = registry.leases.clone();
        registry
            .records
            .write(move |records| job_queue::cancel(records, &mut author(), &leases, id))
            .await
            .unwrap();
        assert!(registry.complete(&job, None).await.is_err());
        order.push(job.spec.farm.to_string());
    }
    assert_eq!(order, ["north", "south", "north", "south", "north"]);
    assert_eq!(registry.stages().await, "");
}

#[tokio::test]
async fn only_a_pass_against_the_live_version_goes_live_and_never_over_a_pin() {
    let registry = TestRegistry::open().await;
    for verdict in [
        None,
        Some((GateOutcome::Failed, 1)),
        Some((GateOutcome::Passed, 1)),
        Some((GateOutcome::Passed, 1)),
    ] {
        registry.train(verdict).await;
    }
    assert_eq!(
        registry.stages().await,
        "1 retired, 2 refused, 3 live, 4 candidate"
    );
    let error = registry.make_moves(Move::Promote, &[]).await.unwrap_err();
    assert!(error.message.contains("has not passed"));
    registry.make_moves(Move::Pin, &[]).await.unwrap();
    registry.train(Some((GateOutcome::Passed, 3))).await;
    let error = registry.make_moves(Move::Promote, &[]).await.unwrap_err();
    assert!(error.message.contains("pinned"));
    registry.make_moves(Move::Unpin, &[]).await.unwrap();
    registry.make_moves(Move::Promote, &[]).await.unwrap();
    assert_eq!(
        registry.stages().await,
        "1 retired, 2 refused, 3 retired, 4 superseded, 5 live"
    );
}

#[tokio::test]
async fn a_verdict_on_a_superseded_candidate_is_ignored() {
    let registry = TestRegistry::open().await;
    for _ in 0..3 {
        registry.train(None).await;
    }
    registry.judge(2, gate(GateOutcome::Passed, 1)).await;
    assert_eq!(registry.stages().await, "1 live, 2 superseded, 3 candidate");
    registry.judge(3, gate(GateOutcome::Passed, 1)).await;
    assert_eq!(registry.stages().await, "1 retired, 2 superseded, 3 live");
}

#[tokio::test]
async fn under_a_manual_policy_a_candidate_that_passes_waits_for_an_operator() {
    let registry = TestRegistry::open().await;
    registry.train(None).await;
    let policy = Policy {
        promotion: Promotion::Manual,
        ..Policy::default()
    };
    registry.apply(policy).await;
    registry.train(Some((GateOutcome::Passed, 1))).await;
    assert_eq!(registry.stages().await, "1 live, 2 candidate");
    registry.make_moves(Move::Promote, &[]).await.unwrap();
    assert_eq!(registry.stages().await, "1 retired, 2 live");
}

#[tokio::test]
async fn a_held_candidate_does_not_go_live_and_its_pass_lapses_with_a_rollback() {
    let registry = TestRegistry::open().await;
    registry.train(None).await;
    registry.train(Some((GateOutcome::Passed, 1))).await;
    let spec = JobSpec {
        hold: true,
        ..JobSpec::new(farm(), Recipe::default())
    };
    let creating = registry
        .records
        .write(|records| jobs::create(records, &mut author(), spec, ""));
    creating.await.unwrap();
    let job = registry.claim(0).await.unwrap();
    let verdict = Some((GateOutcome::Passed, 2));
    registry.complete(&job, verdict).await.unwrap();
    assert_eq!(registry.stages().await, "1 retired, 2 live, 3 candidate");

    registry.make_moves(Move::RollBack, &[]).await.unwrap();
    let error = registry.make_moves(Move::Promote, &[]).await.unwrap_err();
    assert!(
        error
            .message
            .contains("not passed the gate against version 1")
    );
}

#[tokio::test]
async fn a_waiting_candidate_cannot_be_promoted_and_is_judged_again_later() {
    let registry = TestRegistry::open().await;
    registry.train(None).await;
    registry.train(Some((GateOutcome::Waiting, 1))).await;
    let error = registry.make_moves(Move::Promote, &[]).await.unwrap_err();
    assert!(error.message.contains("has not passed"));
    assert_eq!(registry.candidate_due().await, Some(day(11)));

    let policy = Policy {
        promotion: Promotion::Shadow,
        shadow_days: 20,
        ..Policy::default()
    };
    registry.apply(policy).await;
    registry.judge(2, gate(GateOutcome::Waiting, 1)).await;
    assert_eq!(registry.candidate_due().await, Some(day(20)));
}

#[tokio::test]
async fn a_move_that_meets_another_change_moves_no_turbine() {
    let registry = TestRegistry::open().await;
    registry.train(None).await;
    registry.train(Some((GateOutcome::Passed, 1))).await;
    registry
        .make_moves(Move::RollBack, &[("B", 2)])
        .await
        .unwrap();
    let error = registry
        .make_moves(Move::RollBack, &[("A", 2), ("B", 2)])
        .await
        .unwrap_err();
    assert_eq!(error.code, Code::Conflict);
    assert_eq!(registry.stages().await, "1 retired, 2 live");
}

#[tokio::test]
async fn retention_spares_the_live_version_the_rollback_target_and_their_parent() {
    let registry = TestRegistry::open().await;
    registry
        .apply(Policy {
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
        registry.train(verdict).await;
    }
    let (deleted_count, needed) = registry
        .records
        .write(|records| pruning::prune_versions(records, &mut author(), &farm()))
        .await
        .unwrap();
    assert_eq!(deleted_count, 4);
    assert_eq!(registry.stages().await, "2 retired, 3 live, 5 refused");
    assert_eq!(
        [1, 2, 3, 99].map(|byte| needed.contains(&[byte; 32].into())),
        [false, true, true, true]
    );
}

#[tokio::test]
async fn missed_runs_happen_once_and_pretraining_stands_for_a_retraining() {
    let registry = TestRegistry::open().await;
    registry
        .apply(Policy {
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
        let job = registry
            .records
            .write(move |records| schedules::submit_if_due(records, &farm(), day(today)))
            .await
            .unwrap();
        assert_eq!(job.map(|job| job.spec.fine_tune), fine_tunes, "day {today}");
    }
}

#[tokio::test]
async fn an_evaluation_holds_up_no_training_and_is_not_given_to_an_earlier_trainer() {
    let registry = TestRegistry::open().await;
    let evaluation = registry.submit_evaluation().await;
    registry.submit_evaluation().await;
    let busy_farms = registry.records.read(jobs::busy_farms).await.unwrap();
    assert!(busy_farms.is_empty());
    for offered_job in [None, Some(evaluation.id)] {
        let claim = Claim {
            offered_job,
            can_evaluate: false,
        };
        assert_eq!(registry.claim_as(claim, 0).await, None);
    }

    let training = registry.submit("north", "").await;
    assert_eq!(registry.claim(0).await.unwrap().id, training.id);
    assert_eq!(registry.claim(0).await.unwrap().id, evaluation.id);
    assert_eq!(registry.claim(0).await, None);
}

#[tokio::test]
async fn an_evaluation_that_fails_is_no_failed_training() {
    let registry = TestRegistry::open().await;
    let id = registry.submit_evaluation().await.id;
    for minute in 0..4 {
        assert_eq!(registry.claim(60 * minute).await.is_some(), minute < 3);
    }
    let job = registry
        .records
        .read(move |records| jobs::get(records, id))
        .await
        .unwrap();
    assert_eq!(job.state, JobState::Failed);
    assert_eq!(registry.last_failure().await, None);
}

#[tokio::test]
async fn an_evaluation_registers_no_model_and_its_result_is_kept_as_long_as_its_job() {
    let registry = TestRegistry::open().await;
    let result = Checksum::from([7; 32]);
    registry.submit_evaluation().await;
    let job = registry.claim(0).await.unwrap();
    assert_eq!(
        registry.complete(&job, None).await.unwrap_err().code,
        Code::Invalid
    );
    assert_eq!(
        registry
            .complete_evaluation(&job, None)
            .await
            .unwrap_err()
            .code,
        Code::Invalid
    );
    registry
        .complete_evaluation(&job, Some(result.clone()))
        .await
        .unwrap();
    assert_eq!(registry.stages().await, "");
    assert_eq!(registry.needed_by_jobs().await, [result]);

    registry
        .records
        .write(|records| jobs::expire(records, &farm(), day(1), &Default::default()))
        .await
        .unwrap();
    assert_eq!(registry.needed_by_jobs().await, []);
}
