//! Evaluations, as the command `evaluate` on files and as jobs on a stored farm.

use std::fmt::Write;

use rotorwatch_domain::{
    Code, EvaluationSpec, Job, JobKind, JobSpec, JobState, Period, Recipe, Setup, Timestamp,
};
use rotorwatch_proto::v1::{self, registry_service_client::RegistryServiceClient};
use rotorwatch_rpc::{Registry, RequestId};
use serde_json::Value;
use tonic::transport::Channel;

use crate::{
    binary::*,
    checks::*,
    farm::*,
    production::{cluster::SERVICE_TOKEN, wait_until},
};

const LOGBOOK: &str = "\
Turbine,Component,Time,Remarks
WT01,Gearbox,2024-07-30,Damaged
WT03,Transformer,2024-07-25,Damaged
";
/// The flags of a set-up that trains quickly.
const QUICK: &str = "--recipe meyer-thermal-tree --detector default --rounds 1";

/// A client that is generated from the protos alone, as another program's would be.
async fn generated_client(server: &Server) -> RegistryServiceClient<Channel> {
    RegistryServiceClient::connect(server.url.clone())
        .await
        .unwrap()
}

/// The smallest request for an evaluation.
fn plain_spec() -> v1::JobSpec {
    v1::JobSpec {
        farm: "farm".into(),
        kind: v1::JobKind::Evaluate.into(),
        ..Default::default()
    }
}

async fn wait_for_job(registry: &Registry, id: &str) -> Job {
    let fetch_job = async || registry.job(id.parse().unwrap()).await.unwrap().0;
    wait_until("the job has ended", async || {
        fetch_job().await.state.is_finished()
    })
    .await;
    fetch_job().await
}

#[test]
fn evaluate_agrees_with_run_and_counts_the_money() {
    let folder = folder("evaluate");
    write_rows(&folder.join("scada.csv"), Period::ALWAYS);
    std::fs::write(folder.join("log.csv"), LOGBOOK).unwrap();
    let costs =
        "Component,Replacement,Repair,Inspection\nGearbox,70000,10000,0\nGenerator,0,0,500\n";
    std::fs::write(folder.join("costs.csv"), costs).unwrap();

    let line = format!(
        "evaluate scada.csv --events log.csv --costs costs.csv {TRAIN_FLAGS} --rounds 1 \
         --fault-kelvin 12 --fault-percent 20"
    );
    let evaluation = rotorwatch(&folder, &line).json();

    // WT03's transformer fails unannounced. WT01's gearbox fails on day 29, after `run`'s alarm.
    let alarms_of_run = read_csv(&FULL_RUN.join("alarms.csv"));
    let raised_at: Timestamp = alarms_of_run[0]["raised_at"].parse().unwrap();
    let notice_days = (day(29) - raised_at).as_seconds() as f64 / 86_400.0;
    assert!(evaluation["failures"][0]["notice_days"].is_null());
    assert_eq!(
        evaluation["failures"][1]["notice_days"],
        Value::from(notice_days)
    );

    let default_budget = as_list(&evaluation["limits"])
        .iter()
        .find(|row| row["alarm_budget"] == 2.0)
        .unwrap();
    assert_eq!(default_budget["precision"], 0.5);
    assert_eq!(default_budget["recall"], 0.5);
    // Each day of notice saves 1,000, and the needless inspection of WT02's generator costs 500.
    let expected_savings = 1000.0 * notice_days - 500.0;
    assert!((as_number(&default_budget["savings"]) - expected_savings).abs() < 1e-6);

    let injected = as_list(&evaluation["injected"]).last().unwrap();
    assert!(injected["faults"].as_u64() >= Some(5), "{injected}");
    assert!(injected["found"].as_u64() >= Some(4), "{injected}");
    let by_shape = as_list(&evaluation["injected_by_shape"]);
    let shapes: Vec<&Value> = by_shape.iter().map(|group| &group["shape"]).collect();
    assert_eq!(shapes, ["ramp", "cooling", "spells", "step", "power"]);
    let fault_count: u64 = by_shape
        .iter()
        .map(|group| group["faults"].as_u64().unwrap())
        .sum();
    assert_eq!(fault_count, injected["faults"]);

    let accuracy = &evaluation["accuracy"][0];
    assert_eq!(accuracy["signal"], "Power (kW)");
    assert!(accuracy["r2"].as_f64() > Some(0.99));
}

/// Writes three events in the layout of the CARE benchmark: 1 is the faulty WT01, 2 is the healthy
/// WT03, and 3 has no rows.
fn write_care_layout(folder: &std::path::Path) {
    let mut descriptions = String::from("sensor_name;statistics_type;description;unit\n");
    let mut header = String::from("time_stamp;asset_id;id;train_test;status_type_id");
    for (index, signal) in rotorwatch_simulate::signals().iter().enumerate() {
        let name = signal.name.as_str().split(" (").next().unwrap();
        let unit = &signal.unit;
        writeln!(descriptions, "sensor_{index};average;{name};{unit}").unwrap();
        write!(header, ";sensor_{index}_avg").unwrap();
    }
    std::fs::write(folder.join("feature_description.csv"), descriptions).unwrap();

    std::fs::create_dir(folder.join("datasets")).unwrap();
    for (event, (_, rows)) in [(1, &ROWS[0]), (2, &ROWS[2])] {
        let mut text = header.clone();
        for (row, &time) in rows.times().iter().enumerate() {
            let stamp = time.format("%Y-%m-%d %H:%M:%S");
            let split = if time < day(0) { "train" } else { "prediction" };
            write!(text, "\n{stamp};{event}0;{row};{split};0").unwrap();
            for (_, values) in rows.columns() {
                write!(text, ";{}", values[row]).unwrap();
            }
        }
        std::fs::write(folder.join(format!("datasets/{event}.csv")), text).unwrap();
    }

    let period = "2024-07-04 00:00:00;2024-07-30 23:50:00";
    let events = format!(
        "event_id;event_label;event_start;event_end\n\
         1;anomaly;{period}\n\
         2;normal;{period}\n\
         3;normal;{period}\n"
    );
    std::fs::write(folder.join("event_info.csv"), events).unwrap();
}

#[test]
fn the_care_score_is_taken_on_that_benchmarks_layout() {
    let folder = folder("care");
    write_care_layout(&folder);

    let evaluation = rotorwatch(&folder, "evaluate .").json();

    assert_eq!(evaluation["events"][0]["detected"], true);
    assert_eq!(evaluation["events"][1]["detected"], false);
    let score = as_number(&evaluation["care"]["score"]);
    assert!((0.8..0.97).contains(&score), "{evaluation}");
    assert_contains(as_text(&evaluation["notes"][0]), "Event 3");
}

#[tokio::test]
async fn the_job_on_a_monitored_farm_equals_the_command_on_its_files_and_changes_nothing() {
    let folder = with_state("evaluate-stored", &FULL_RUN);
    write_rows(&folder.join("scada.csv"), Period::ALWAYS);
    std::fs::write(folder.join("log.csv"), LOGBOOK).unwrap();
    let server = Server::start(&folder, "all", "--data-dir state");
    server.run(&folder, "import --events log.csv --wait");
    let live_state = || {
        [
            "alarms list",
            "models list",
            "turbines list",
            "farms policy",
            "status",
        ]
        .map(|line| server.command(&folder, line).json())
    };
    let state_before = live_state();

    let request = v1::CreateJobRequest {
        spec: Some(plain_spec()),
        ..Default::default()
    };
    let mut client = generated_client(&server).await;
    let created = client.create_job(request).await.unwrap().into_inner();
    let id = created.job.unwrap().id;
    // An evaluation of files ignores the variables that name a server, even if they are invalid.
    let result_on_files = rotorwatch(
        &folder,
        "evaluate scada.csv --events log.csv --timezone UTC",
    )
    .env("ROTORWATCH_SERVER", "no address")
    .env("ROTORWATCH_TLS_CERT", "absent.pem")
    .json();

    assert_eq!(wait_for_job(&server.registry(), &id).await.error, None);
    let job = server.command(&folder, &format!("jobs show {id}")).json();
    assert_eq!(job["result"], result_on_files);
    assert_eq!(live_state(), state_before);

    let answer = client
        .get_evaluation(v1::GetEvaluationRequest { job: id.clone() })
        .await
        .unwrap()
        .into_inner();
    let evaluation = answer.evaluation.unwrap();
    // The first two thirds of the 120 days are for training.
    let monitored_from = evaluation.monitored.unwrap().from.unwrap();
    assert_eq!(monitored_from.seconds, day(-10).unix());
    let faults = evaluation.setups[0].faults.clone().unwrap();
    assert!(faults.found > 0, "{faults:?}");
    let injected = as_list(&result_on_files["injected"]).last().unwrap();
    assert_eq!(injected["found"], faults.found);

    // A tonic client that sends a request id is taken for the first release. That lacks the kind
    // `Evaluate` and would refuse the whole listing, so it is given the nearest kind.
    let mut listing = tonic::Request::new(v1::ListJobsRequest::default());
    listing
        .metadata_mut()
        .insert(RequestId::HEADER, "1".parse().unwrap());
    let jobs = client.list_jobs(listing).await.unwrap().into_inner().jobs;
    assert_eq!(
        jobs[1].spec.as_ref().unwrap().kind(),
        v1::JobKind::Reproduce
    );
    assert_eq!(
        answer.job.unwrap().spec.unwrap().kind(),
        v1::JobKind::Evaluate
    );
}

#[test]
fn a_stored_farm_is_evaluated_as_corrected_and_its_results_go_with_it() {
    let folder = folder("evaluate-corrected");
    write_rows(&folder.join("all.csv"), Period::ALWAYS);
    let kept_rows = rows_during(&ROWS[..2], before(day(20)));
    write_frames(&folder.join("kept.csv"), &kept_rows);
    std::fs::write(folder.join("log.csv"), LOGBOOK.replace("07-25", "07-15")).unwrap();
    let flags = format!("--data-dir state --service-token {SERVICE_TOKEN}");
    let server = Server::start(&folder, "all", &flags);
    let client = |line: &str| server.command(&folder, &format!("{line} --token {SERVICE_TOKEN}"));

    // After these corrections, the stored farm has the same rows as `kept.csv`.
    client("import all.csv --events log.csv --farm north").succeeds();
    client("turbines retire WT03").succeeds();
    client("rows withdraw --from 2024-07-21 --until 2024-08-01").succeeds();

    let without_notes_and_timings = |mut result: Value| {
        result["notes"].take();
        for entrant in result["entrants"].as_array_mut().into_iter().flatten() {
            entrant["training_seconds"].take();
        }
        result
    };
    let evaluate = format!("evaluate {QUICK} {TRAIN_FLAGS} --alarm-budget 3");
    let compare = "compare --recipe meyer-thermal-tree,meyer-tree --seed 4".to_owned();
    for line in [evaluate, compare] {
        let line_on_files = format!("{line} kept.csv --events log.csv --farm north");
        let result_on_files = rotorwatch(&folder, &line_on_files).json();
        let result_on_server = client(&line).json();
        assert_eq!(
            without_notes_and_timings(result_on_server),
            without_notes_and_timings(result_on_files)
        );
    }

    // A token for another farm cannot read the result.
    let jobs = client("jobs list").json();
    let id = as_text(&jobs[0]["id"]);
    let outsider_token = client("tokens create outsider --role viewer --farm south").succeeds();
    let dialer = rotorwatch_rpc::Dialer {
        token: outsider_token.trim().parse().ok(),
        ..Default::default()
    };
    let refusal = tokio::runtime::Runtime::new().unwrap().block_on(async {
        Registry::new(&server.url.parse().unwrap(), &dialer)
            .unwrap()
            .evaluation(id.parse().unwrap())
            .await
    });
    assert_eq!(refusal.unwrap_err().code, Code::NotFound);

    // The two results survive a pruning, and are deleted with the farm.
    let artifact_count = || files_in(&folder.join("state/objects/artifacts")).len();
    client("models prune --grace-hours 0").succeeds();
    assert_eq!(artifact_count(), 2);
    let description = client(&format!("jobs show {id}")).succeeds();
    assert_contains(&description, "Faults injected into these rows");
    client("farms delete north").succeeds();
    assert_eq!(artifact_count(), 0);
}

#[tokio::test]
async fn an_evaluation_can_be_cancelled_and_one_that_fails_is_no_failed_training() {
    let folder = folder("evaluate-cancelled");
    write_rows(&folder.join("scada.csv"), Period::ALWAYS);
    let server = Server::start(&folder, "all", "");
    server.run(&folder, "import scada.csv");

    let registry = server.registry();
    let setups = vec![Setup::of(Recipe::named("meyer-tree").unwrap()); 4];
    let long_evaluation = EvaluationSpec {
        rounds: EvaluationSpec::MAX_ROUNDS,
        ..EvaluationSpec::comparing(setups)
    };
    let spec = JobSpec::evaluating("farm".parse().unwrap(), Recipe::default(), long_evaluation);
    let id = registry.create_job(spec, None).await.unwrap().id;
    let stage = async || registry.job(id).await.unwrap().0.progress.stage;
    wait_until("faults are injected", async || {
        stage().await.contains("Injecting faults")
    })
    .await;

    registry.cancel_job(id).await.unwrap();
    let refusal = registry.evaluation(id).await.unwrap_err();
    assert_eq!(refusal.code, Code::Precondition, "{refusal}");
    assert!(refusal.message.ends_with("it is cancelled"), "{refusal}");

    let cases = [
        ("--train-until 2025-01-01", "nothing is left to monitor"),
        ("--train-from 2025-01-01", "too little data"),
        (
            "--train-until 2020-01-01",
            "the training period holds no rows",
        ),
        ("--train-until 2024-04-02T02:00", "too little data"),
        ("--mapping mapping.toml", "--mapping is for files"),
        ("--device cpu", "--device is for files"),
        ("scada.csv", "--server is for a stored farm"),
        ("--farm south", "no farm"),
    ];
    for (flags, cause) in cases {
        let error = server
            .command(&folder, &format!("evaluate {flags}"))
            .fails();
        assert!(error.contains(cause), "{flags}: {error}");
    }

    let jobs = registry.jobs(&Default::default()).await.unwrap();
    assert!(jobs.iter().all(|job| job.spec.kind == JobKind::Evaluate));
    let failed_jobs = jobs.iter().filter(|job| job.state == JobState::Failed);
    assert_eq!(failed_jobs.count(), 4);
    let statuses = registry.farm_statuses(None).await.unwrap();
    assert_eq!(statuses[0].failed_job, None);
}

#[tokio::test]
async fn a_request_out_of_bounds_is_refused_with_its_field() {
    let server = Server::start(&folder("evaluate-refused"), "registry", "");
    server
        .registry()
        .put_farm(&"farm".parse().unwrap(), Vec::new(), None)
        .await
        .unwrap();

    let spec_with = |change: fn(&mut v1::EvaluationSpec)| {
        let mut evaluation = v1::EvaluationSpec::default();
        change(&mut evaluation);
        v1::JobSpec {
            evaluation: Some(evaluation),
            ..plain_spec()
        }
    };

    fn setup(name: &str, recipe: &str) -> v1::Setup {
        v1::Setup {
            name: name.into(),
            recipe: Some(v1::Recipe {
                name: recipe.into(),
                toml: String::new(),
            }),
        }
    }

    let cases = [
        (
            spec_with(|spec| spec.rounds = Some(256)),
            "rounds is 256, outside 0 to 255",
        ),
        (
            spec_with(|spec| spec.notice_days = Some(0)),
            "notice_days is 0",
        ),
        (
            spec_with(|spec| spec.fault_kelvin = Some(f64::NAN)),
            "fault_kelvin is NaN",
        ),
        (
            spec_with(|spec| spec.fault_percent = Some(f64::INFINITY)),
            "fault_percent is inf",
        ),
        (
            spec_with(|spec| spec.yaw_degrees = Some(81)),
            "yaw_degrees is 81",
        ),
        (spec_with(|spec| spec.alarm_budget = Some(0.0)), "budget"),
        (
            spec_with(|spec| spec.setups = vec![setup("", "default"); 101]),
            "101 set-ups",
        ),
        (
            spec_with(|spec| spec.setups = vec![setup("", "default"), setup("", "oracle")]),
            "set-up 2: unknown recipe",
        ),
        (
            spec_with(|spec| spec.setups = vec![setup("two\nlines", "default")]),
            "name of set-up 1",
        ),
        (
            v1::JobSpec {
                hold: true,
                ..plain_spec()
            },
            "`hold` does not apply",
        ),
        (
            v1::JobSpec {
                kind: 0,
                ..spec_with(|_| ())
            },
            "needs the kind JOB_KIND_EVALUATE",
        ),
    ];

    let mut client = generated_client(&server).await;
    for (spec, cause) in cases {
        let request = v1::CreateJobRequest {
            spec: Some(spec),
            ..Default::default()
        };
        let refusal = client.create_job(request).await.unwrap_err();
        assert!(refusal.code() == tonic::Code::InvalidArgument, "{refusal}");
        assert!(refusal.message().contains(cause), "{refusal}");
    }

    let training = JobSpec::new("farm".parse().unwrap(), Recipe::default());
    let registry = server.registry();
    let job = registry.create_job(training, None).await.unwrap();
    let refusal = registry.evaluation(job.id).await.unwrap_err();
    assert_contains(&refusal.message, "is no evaluation");
}
