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
    farm::*,
    production::{cluster::SERVICE_TOKEN, until},
};

const LOGBOOK: &str = "Turbine,Component,Time,Remarks\nWT01,Gearbox,2024-07-30,Damaged\nWT03,Transformer,2024-07-25,Damaged\n";
/// A set-up that trains in a moment.
const QUICK: &str = "--recipe meyer-thermal-tree --detector default --rounds 1";

/// A client as any program would generate it.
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

async fn ended(registry: &Registry, job: &str) -> Job {
    let present = async || registry.job(job.parse().unwrap()).await.unwrap().0;
    until("the job has ended", async || {
        present().await.state.is_finished()
    })
    .await;
    present().await
}

#[test]
fn evaluate_agrees_with_run_and_counts_the_money() {
    let folder = folder("evaluate");
    write(&folder.join("scada.csv"), Period::ALWAYS);
    std::fs::write(folder.join("log.csv"), LOGBOOK).unwrap();
    std::fs::write(
        folder.join("costs.csv"),
        "Component,Replacement,Repair,Inspection\nGearbox,70000,10000,0\nGenerator,0,0,500\n",
    )
    .unwrap();
    let found = rotorwatch(&folder, &format!("evaluate scada.csv --events log.csv --costs costs.csv {TRAIN} --rounds 1 --fault-kelvin 12 --fault-percent 20")).json();

    let raised: Timestamp = read_csv(&WHOLE.join("alarms.csv"))[0]["raised_at"]
        .parse()
        .unwrap();
    let notice = (day(29) - raised).as_seconds() as f64 / 86_400.0;
    assert_eq!(
        (
            &found["failures"][1]["notice_days"],
            found["failures"][0]["notice_days"].is_null()
        ),
        (&notice.into(), true)
    );
    let usual = found["limits"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["alarm_budget"] == 2.0)
        .unwrap();
    assert_eq!([&usual["precision"], &usual["recall"]], [0.5, 0.5]);
    assert!((usual["savings"].as_f64().unwrap() - (1000.0 * notice - 500.0)).abs() < 1e-6);
    let injected = found["injected"].as_array().unwrap().last().unwrap();
    assert!(
        injected["faults"].as_u64() >= Some(5) && injected["found"].as_u64() >= Some(4),
        "{injected}"
    );
    let by_shape = found["injected_by_shape"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(by_shape.iter().map(|group| &group["shape"])),
        ["ramp", "cooling", "spells", "step", "power"]
    );
    assert_eq!(
        by_shape
            .iter()
            .map(|group| group["faults"].as_u64().unwrap())
            .sum::<u64>(),
        injected["faults"]
    );
    assert!(
        found["accuracy"][0]["signal"] == "Power (kW)"
            && found["accuracy"][0]["r2"].as_f64() > Some(0.99)
    );
}

#[test]
fn the_care_score_is_taken_on_that_benchmarks_layout() {
    let folder = folder("care");
    std::fs::create_dir(folder.join("datasets")).unwrap();
    let mut descriptions = String::from("sensor_name;statistics_type;description;unit\n");
    let mut header = String::from("time_stamp;asset_id;id;train_test;status_type_id");
    for (index, signal) in rotorwatch_simulate::signals().iter().enumerate() {
        writeln!(
            descriptions,
            "sensor_{index};average;{};{}",
            signal.name.as_str().split(" (").next().unwrap(),
            signal.unit
        )
        .unwrap();
        write!(header, ";sensor_{index}_avg").unwrap();
    }
    for (event, (_, rows)) in [(1, &ROWS[0]), (2, &ROWS[2])] {
        let lines = rows.times().iter().enumerate().map(|(row, &time)| {
            let values: String = rows
                .columns()
                .iter()
                .map(|(_, values)| format!(";{}", values[row]))
                .collect();
            format!(
                "\n{};{event}0;{row};{};0{values}",
                time.format("%Y-%m-%d %H:%M:%S"),
                if time < day(0) { "train" } else { "prediction" }
            )
        });
        std::fs::write(
            folder.join(format!("datasets/{event}.csv")),
            header.clone() + &lines.collect::<String>(),
        )
        .unwrap();
    }
    std::fs::write(folder.join("feature_description.csv"), descriptions).unwrap();
    let period = "2024-07-04 00:00:00;2024-07-30 23:50:00";
    std::fs::write(folder.join("event_info.csv"), format!("event_id;event_label;event_start;event_end\n1;anomaly;{period}\n2;normal;{period}\n3;normal;{period}\n")).unwrap();

    let found = rotorwatch(&folder, "evaluate .").json();
    assert_eq!(
        [
            &found["events"][0]["detected"],
            &found["events"][1]["detected"]
        ],
        [true, false]
    );
    assert!(
        (0.8..0.97).contains(&found["care"]["score"].as_f64().unwrap())
            && found["notes"][0].as_str().unwrap().contains("Event 3"),
        "{found}"
    );
}

#[tokio::test]
async fn the_job_on_a_monitored_farm_equals_the_command_on_its_files_and_changes_nothing() {
    let folder = with_state("evaluate-stored", &WHOLE);
    write(&folder.join("scada.csv"), Period::ALWAYS);
    std::fs::write(folder.join("log.csv"), LOGBOOK).unwrap();
    let server = Server::start(&folder, "all", "--data-dir state");
    server
        .client(&folder, "import --events log.csv --wait")
        .succeeds();
    let live_state = || {
        [
            "alarms list",
            "models list",
            "turbines list",
            "farms policy",
            "status",
        ]
        .map(|line| server.client(&folder, line).json())
    };
    let before = live_state();

    let request = v1::CreateJobRequest {
        spec: Some(plain_spec()),
        ..Default::default()
    };
    let mut client = generated_client(&server).await;
    let id = client
        .create_job(request)
        .await
        .unwrap()
        .into_inner()
        .job
        .unwrap()
        .id;
    // Variables that name a server, even wrongly, have no bearing on files.
    let of_files = rotorwatch(
        &folder,
        "evaluate scada.csv --events log.csv --timezone UTC",
    )
    .env("ROTORWATCH_SERVER", "no address")
    .env("ROTORWATCH_TLS_CERT", "absent.pem")
    .json();
    assert_eq!(ended(&server.registry(), &id).await.error, None);
    assert_eq!(
        server.client(&folder, &format!("jobs show {id}")).json()["result"],
        of_files
    );
    assert_eq!(live_state(), before);

    let answer = client
        .get_evaluation(v1::GetEvaluationRequest { job: id.clone() })
        .await
        .unwrap()
        .into_inner();
    let evaluation = answer.evaluation.unwrap();
    // Two thirds of the 120 days are learnt from.
    assert_eq!(
        evaluation.monitored.unwrap().from.unwrap().seconds,
        day(-10).unix()
    );
    let faults = evaluation.setups[0].faults.clone().unwrap();
    assert!(faults.found > 0, "{faults:?}");
    assert_eq!(
        of_files["injected"].as_array().unwrap().last().unwrap()["found"],
        faults.found
    );

    // The first release's client knows no such kind, and would refuse the whole listing.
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
    write(&folder.join("all.csv"), Period::ALWAYS);
    let kept = ROWS[..2]
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(before(day(20)))));
    write_frames(&folder.join("kept.csv"), &kept.collect::<Vec<_>>());
    std::fs::write(folder.join("log.csv"), LOGBOOK.replace("07-25", "07-15")).unwrap();
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --service-token {SERVICE_TOKEN}"),
    );
    let client = |line: &str| server.client(&folder, &format!("{line} --token {SERVICE_TOKEN}"));
    client("import all.csv --events log.csv --farm north").succeeds();
    client("turbines retire WT03").succeeds();
    client("rows withdraw --from 2024-07-21 --until 2024-08-01").succeeds();

    let without_notes_and_timings = |mut found: Value| {
        found["notes"].take();
        for result in found["entrants"].as_array_mut().into_iter().flatten() {
            result["training_seconds"].take();
        }
        found
    };
    let compare = "compare --recipe meyer-thermal-tree,meyer-tree --seed 4".to_owned();
    for line in [
        format!("evaluate {QUICK} {TRAIN} --alarm-budget 3"),
        compare,
    ] {
        let of_files = rotorwatch(
            &folder,
            &format!("{line} kept.csv --events log.csv --farm north"),
        )
        .json();
        assert_eq!(
            without_notes_and_timings(client(&line).json()),
            without_notes_and_timings(of_files)
        );
    }

    let id = client("jobs list").json()[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let outsider = client("tokens create outsider --role viewer --farm south").succeeds();
    let dialer = rotorwatch_rpc::Dialer {
        token: outsider.trim().parse().ok(),
        ..Default::default()
    };
    let refusal = tokio::runtime::Runtime::new().unwrap().block_on(async {
        Registry::new(&server.url.parse().unwrap(), &dialer)
            .unwrap()
            .evaluation(id.parse().unwrap())
            .await
    });
    assert_eq!(refusal.unwrap_err().code, Code::NotFound);

    let artifacts = || files_in(&folder.join("state/objects/artifacts")).len();
    client("models prune --grace-hours 0").succeeds();
    assert_eq!(artifacts(), 2);
    assert!(
        client(&format!("jobs show {id}"))
            .succeeds()
            .contains("Faults injected into these rows")
    );
    client("farms delete north").succeeds();
    assert_eq!(artifacts(), 0);
}

#[tokio::test]
async fn an_evaluation_can_be_cancelled_and_one_that_fails_is_no_failed_training() {
    let folder = folder("evaluate-cancelled");
    write(&folder.join("scada.csv"), Period::ALWAYS);
    let server = Server::start(&folder, "all", "");
    server.client(&folder, "import scada.csv").succeeds();
    let registry = server.registry();
    let setups = vec![Setup::of(Recipe::named("meyer-tree").unwrap()); 4];
    let long = EvaluationSpec {
        rounds: EvaluationSpec::MOST_ROUNDS,
        ..EvaluationSpec::comparing(setups)
    };
    let spec = JobSpec::evaluating("farm".parse().unwrap(), Recipe::default(), long);
    let id = registry.create_job(spec, None).await.unwrap().id;
    let stage = async || registry.job(id).await.unwrap().0.progress.stage;
    until("faults are injected", async || {
        stage().await.contains("Injecting faults")
    })
    .await;
    registry.cancel_job(id).await.unwrap();
    let refusal = registry.evaluation(id).await.unwrap_err();
    assert!(
        refusal.code == Code::Precondition && refusal.message.ends_with("it is cancelled"),
        "{refusal}"
    );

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
        let error = server.client(&folder, &format!("evaluate {flags}")).fails();
        assert!(error.contains(cause), "{flags}: {error}");
    }
    let jobs = registry.jobs(&Default::default()).await.unwrap();
    assert!(jobs.iter().all(|job| job.spec.kind == JobKind::Evaluate));
    assert_eq!(
        jobs.iter()
            .filter(|job| job.state == JobState::Failed)
            .count(),
        4
    );
    assert_eq!(
        registry.farm_statuses(None).await.unwrap()[0].failed_job,
        None
    );
}

#[tokio::test]
async fn a_request_out_of_bounds_is_refused_with_its_field() {
    let server = Server::start(&folder("evaluate-refused"), "registry", "");
    server
        .registry()
        .put_farm(&"farm".parse().unwrap(), Vec::new(), None)
        .await
        .unwrap();
    let asking = |change: fn(&mut v1::EvaluationSpec)| {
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
            asking(|spec| spec.rounds = Some(256)),
            "rounds is 256, outside 0 to 255",
        ),
        (
            asking(|spec| spec.notice_days = Some(0)),
            "notice_days is 0",
        ),
        (
            asking(|spec| spec.fault_kelvin = Some(f64::NAN)),
            "fault_kelvin is NaN",
        ),
        (
            asking(|spec| spec.fault_percent = Some(f64::INFINITY)),
            "fault_percent is inf",
        ),
        (
            asking(|spec| spec.yaw_degrees = Some(81)),
            "yaw_degrees is 81",
        ),
        (asking(|spec| spec.alarm_budget = Some(0.0)), "budget"),
        (
            asking(|spec| spec.setups = vec![setup("", "default"); 101]),
            "101 set-ups",
        ),
        (
            asking(|spec| spec.setups = vec![setup("", "default"), setup("", "oracle")]),
            "set-up 2: unknown recipe",
        ),
        (
            asking(|spec| spec.setups = vec![setup("two\nlines", "default")]),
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
                ..asking(|_| ())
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
        assert!(
            refusal.code() == tonic::Code::InvalidArgument && refusal.message().contains(cause),
            "{refusal}"
        );
    }

    let training = JobSpec::new("farm".parse().unwrap(), Recipe::default());
    let id = server
        .registry()
        .create_job(training, None)
        .await
        .unwrap()
        .id;
    assert!(
        server
            .registry()
            .evaluation(id)
            .await
            .unwrap_err()
            .message
            .contains("is no evaluation")
    );
}
