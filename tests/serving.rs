//! The inference service with a new version, a damaged artifact, an outage and an overload.

use std::{path::PathBuf, time::Duration};

use futures::{TryStreamExt, future::join_all};
use rotorwatch_domain::{Forecast, Period};
use rotorwatch_proto::v1::{self, inference_service_client::InferenceServiceClient};
use rotorwatch_rpc::wire::Wire;
use tonic::{Code, transport::Channel};

use crate::{binary::*, checks::*, farm::*};

/// A separate inference process, beside a process that runs all services.
struct Deployment {
    folder: PathBuf,
    /// The process with the registry, the trainer and the detector.
    main_server: Server,
    _inference: Server,
    /// A client of the separate inference process.
    client: InferenceServiceClient<Channel>,
}

impl Deployment {
    async fn start(name: &str, inference_flags: &str) -> Self {
        let folder = with_state(name, &EARLY_RUN);
        let main_server = Server::start(&folder, "all", "--data-dir state");
        let registry_url = &main_server.url;
        let flags =
            format!("--registry-url {registry_url} --log rotorwatch=debug {inference_flags}");
        let inference = Server::start(&folder, "inference", &flags);
        let client = InferenceServiceClient::connect(inference.url.clone())
            .await
            .unwrap();
        Self {
            folder,
            main_server,
            _inference: inference,
            client,
        }
    }

    fn command(&self, line: &str) -> std::process::Command {
        self.main_server.command(&self.folder, line)
    }

    async fn predict(&self, request: v1::PredictRequest) -> Result<v1::PredictResponse, Code> {
        let answer = self.client.clone().predict(request).await;
        answer
            .map(tonic::Response::into_inner)
            .map_err(|status| status.code())
    }

    /// How often `words` occur in the log of the inference process.
    fn count_in_log(&self, words: &str) -> usize {
        let log = read_text(self.folder.join("inference.log"));
        log.matches(words).count()
    }

    /// Predicts until `is_done` accepts the model version that answered, and returns that version.
    /// Every call must succeed.
    async fn predict_until(&self, turbine: usize, is_done: impl Fn(u32) -> bool) -> u32 {
        let polling = async {
            loop {
                let answer = self.predict(request(turbine, days(0, 1))).await.unwrap();
                if is_done(answer.version) {
                    return answer.version;
                }
            }
        };
        tokio::time::timeout(TIMEOUT, polling).await.unwrap()
    }
}

/// A request to predict the rows of a period, for the shared farm's turbine at this index.
fn request(turbine: usize, period: Period) -> v1::PredictRequest {
    let (id, rows) = &ROWS[turbine];
    v1::PredictRequest {
        farm: "farm".into(),
        turbine: id.to_string(),
        rows: Some(rows.during(period).to_wire()),
        ..Default::default()
    }
}

fn request_for_unknown_turbine(period: Period) -> v1::PredictRequest {
    v1::PredictRequest {
        turbine: "WT09".into(),
        ..request(0, period)
    }
}

/// The bits of all means and deviations, after the answers are joined into one forecast.
fn forecast_bits(answers: impl IntoIterator<Item = v1::PredictResponse>) -> Vec<u32> {
    let mut joined = Forecast::default();
    for answer in answers {
        joined.append(Wire::from_wire(answer.forecast.unwrap()).unwrap());
    }
    joined
        .signals
        .iter()
        .flat_map(|signal| signal.mean.iter().chain(&signal.std))
        .map(|value| value.to_bits())
        .collect()
}

#[tokio::test]
async fn a_new_version_takes_over_unless_damaged_and_serves_on_without_the_registry() {
    let mut deployment = Deployment::start("takeover", "").await;

    // Concurrent calls for two turbines load each model once.
    let calls = (0..40).map(|call| deployment.predict(request(call % 2, days(0, 1))));
    let first_answers = join_all(calls).await;
    for answer in &first_answers {
        assert_eq!(answer.as_ref().unwrap().version, 1);
    }
    assert_eq!(deployment.count_in_log("model loaded"), 2);

    // Version 2 goes live, and WT02's artifact of it is damaged.
    deployment
        .command(&format!("train {TRAIN_FLAGS} --model tree --hold"))
        .succeeds();
    let damaged = deployment
        .command("models show --turbine WT02 --model-version 2")
        .json();
    let artifacts = deployment.folder.join("state/objects/artifacts");
    std::fs::write(artifacts.join(as_text(&damaged["artifact"])), "rot").unwrap();
    deployment.command("models promote --force").succeeds();

    deployment.predict_until(0, |version| version == 2).await;
    let is_damage_logged = |_| deployment.count_in_log("does not match its checksum") > 0;
    assert_eq!(deployment.predict_until(1, is_damage_logged).await, 1);

    let for_damaged_version = v1::PredictRequest {
        version: Some(2),
        ..request(1, days(0, 1))
    };
    let answer = deployment.predict(for_damaged_version).await;
    assert_eq!(answer, Err(Code::DataLoss));

    let with_old_carry = v1::PredictRequest {
        carry: first_answers[0].clone().unwrap().carry,
        ..request(0, days(1, 2))
    };
    let answer = deployment.predict(with_old_carry).await;
    assert_eq!(answer.unwrap().version, 2);

    // Monitoring goes on too.
    write_rows(&deployment.folder.join("rows.csv"), days(1, 2));
    deployment.command("import rows.csv --wait").succeeds();
    let turbines = deployment.command("turbines list").json();
    assert_eq!(turbines[0]["status"]["model_version"], 2);
    assert_eq!(turbines[1]["status"]["model_version"], 1);

    // Without the registry, only the models that are already loaded can answer.
    deployment.main_server.process.kill();
    assert_eq!(deployment.predict_until(0, |_| true).await, 2);

    let for_old_version = v1::PredictRequest {
        version: Some(1),
        ..request(0, days(0, 1))
    };
    let answer = deployment.predict(for_old_version).await;
    assert_eq!(answer.unwrap().version, 1);

    let answer = deployment.predict(request(2, days(0, 1))).await;
    assert_eq!(answer, Err(Code::Unavailable));
}

#[tokio::test]
async fn batches_and_streams_answer_as_single_calls_do_with_room_for_one_model() {
    let mut deployment = Deployment::start("calls", "--model-memory 0").await;

    // Each change of turbine loads a model.
    let mut single_answers = Vec::new();
    for turbine in [0, 1, 0, 0] {
        let answer = deployment.predict(request(turbine, days(0, 2))).await;
        single_answers.push(answer.unwrap());
    }
    assert_eq!(deployment.count_in_log("model loaded"), 3);
    let wt01_bits = forecast_bits([single_answers[0].clone()]);
    let wt02_bits = forecast_bits([single_answers[1].clone()]);

    let requests = vec![
        request(0, days(0, 2)),
        request_for_unknown_turbine(days(0, 2)),
        request(1, days(0, 2)),
    ];
    let batch = v1::BatchPredictRequest { requests };
    let response = deployment.client.batch_predict(batch).await.unwrap();
    let outcomes = response.into_inner().outcomes;
    assert_eq!(forecast_bits(outcomes[0].prediction.clone()), wt01_bits);
    assert_eq!(outcomes[1].code, Code::NotFound as i32);
    assert_eq!(forecast_bits(outcomes[2].prediction.clone()), wt02_bits);

    // The stream keeps WT01's carry-over from its first day to its second.
    let requests = [
        request(0, days(0, 1)),
        request(1, days(0, 1)),
        request_for_unknown_turbine(days(0, 1)),
        request(0, days(1, 2)),
    ];
    let stream = futures::stream::iter(requests.map(|request| v1::PredictStreamRequest {
        request: Some(request),
        keep_carry: true,
    }));
    let response = deployment.client.predict_stream(stream).await.unwrap();
    let answers: Vec<_> = response.into_inner().try_collect().await.unwrap();
    let prediction = |index: usize| answers[index].outcome.clone().unwrap().prediction.unwrap();
    assert_eq!(forecast_bits([prediction(0), prediction(3)]), wt01_bits);
}

#[tokio::test]
async fn while_a_call_fills_the_queue_others_are_refused_and_its_deadline_frees_it() {
    let folder = folder("overload");
    // This registry never answers, so a call waits until its deadline.
    let registry = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let registry_address = registry.local_addr().unwrap();
    // The queue has room for one call of a day's rows, but not for two.
    let flags = format!("--registry-url {registry_address} --queue-rows 250");
    let server = Server::start(&folder, "inference", &flags);
    let client = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let call = async |deadline: &str| {
        let mut request = tonic::Request::new(request(0, days(0, 1)));
        request
            .metadata_mut()
            .insert("grpc-timeout", deadline.parse().unwrap());
        client.clone().predict(request).await.unwrap_err().code()
    };

    let mut codes = join_all([call("2S"), call("2S"), call("2S")]).await;
    codes.sort_by_key(|&code| code == Code::ResourceExhausted);
    // The client has a timer too, which gives `Cancelled` if it fires before the server's.
    assert!(
        matches!(
            codes[..],
            [
                Code::DeadlineExceeded | Code::Cancelled,
                Code::ResourceExhausted,
                Code::ResourceExhausted
            ]
        ),
        "{codes:?}"
    );

    let freed = async { while call("50m").await == Code::ResourceExhausted {} };
    tokio::time::timeout(Duration::from_secs(15), freed)
        .await
        .unwrap();
}
