//! The inference service under change, damage, an outage and too much work.

use std::{path::PathBuf, time::Duration};

use futures::{TryStreamExt, future::join_all};
use rotorwatch_domain::{Forecast, Frame, Period};
use rotorwatch_proto::v1::{self, inference_service_client::InferenceServiceClient};
use rotorwatch_rpc::wire::Wire;
use tonic::{Code, transport::Channel};

use crate::{binary::*, farm::*};

struct Pair {
    folder: PathBuf,
    /// All other services.
    rest: Server,
    _inference: Server,
    client: InferenceServiceClient<Channel>,
}

impl Pair {
    async fn start(name: &str, flags: &str) -> Self {
        let folder = with_state(name, &EARLY);
        let rest = Server::start(&folder, "all", "--data-dir state");
        let inference = Server::start(
            &folder,
            "inference",
            &format!("--registry-url {} --log rotorwatch=debug {flags}", rest.url),
        );
        Self {
            client: InferenceServiceClient::connect(inference.url.clone())
                .await
                .unwrap(),
            folder,
            rest,
            _inference: inference,
        }
    }

    async fn predict(&self, request: v1::PredictRequest) -> Result<v1::PredictResponse, Code> {
        self.client
            .clone()
            .predict(request)
            .await
            .map(tonic::Response::into_inner)
            .map_err(|status| status.code())
    }

    fn logged(&self, words: &str) -> usize {
        std::fs::read_to_string(self.folder.join("inference.log"))
            .unwrap()
            .matches(words)
            .count()
    }

    /// Asks again and again, and every call must be answered.
    async fn ask_until(&self, turbine: usize, done: impl Fn(u32) -> bool) -> u32 {
        let asking = async {
            loop {
                let version = self
                    .predict(request(turbine, rows(turbine, 0, 1)))
                    .await
                    .unwrap()
                    .version;
                if done(version) {
                    return version;
                }
            }
        };
        tokio::time::timeout(PATIENCE, asking).await.unwrap()
    }
}

fn rows(turbine: usize, from: i64, until: i64) -> Frame {
    ROWS[turbine].1.during(Period::new(day(from), day(until)))
}

fn request(turbine: usize, rows: Frame) -> v1::PredictRequest {
    v1::PredictRequest {
        farm: "farm".into(),
        turbine: format!("WT0{}", turbine + 1),
        rows: Some(rows.to_wire()),
        ..Default::default()
    }
}

fn bits(answers: impl IntoIterator<Item = v1::PredictResponse>) -> Vec<u32> {
    let mut whole = Forecast::default();
    answers
        .into_iter()
        .for_each(|answer| whole.append(Wire::from_wire(answer.forecast.unwrap()).unwrap()));
    whole
        .signals
        .iter()
        .flat_map(|signal| signal.mean.iter().chain(&signal.std))
        .map(|value| value.to_bits())
        .collect()
}

#[tokio::test]
async fn a_new_version_takes_over_unless_damaged_and_serves_on_without_the_registry() {
    let mut pair = Pair::start("takeover", "").await;
    let first =
        join_all((0..40).map(|call| pair.predict(request(call % 2, rows(call % 2, 0, 1))))).await;
    assert!(
        first
            .iter()
            .all(|answer| answer.as_ref().unwrap().version == 1)
    );
    assert_eq!(pair.logged("model loaded"), 2);

    pair.rest
        .client(&pair.folder, &format!("train {TRAIN} --model tree --hold"))
        .succeeds();
    let damaged = pair
        .rest
        .client(&pair.folder, "models show --turbine WT02 --model-version 2")
        .json();
    std::fs::write(
        pair.folder
            .join("state/objects/artifacts")
            .join(damaged["artifact"].as_str().unwrap()),
        "rot",
    )
    .unwrap();
    pair.rest
        .client(&pair.folder, "models promote --force")
        .succeeds();
    pair.ask_until(0, |version| version == 2).await;
    assert_eq!(
        pair.ask_until(1, |_| pair.logged("does not match its checksum") > 0)
            .await,
        1
    );
    assert_eq!(
        pair.predict(v1::PredictRequest {
            version: Some(2),
            ..request(1, rows(1, 0, 1))
        })
        .await,
        Err(Code::DataLoss)
    );
    let carry = first[0].clone().unwrap().carry;
    assert_eq!(
        pair.predict(v1::PredictRequest {
            carry,
            ..request(0, rows(0, 1, 2))
        })
        .await
        .unwrap()
        .version,
        2
    );

    // Monitoring goes on too.
    write(&pair.folder.join("rows.csv"), Period::new(day(1), day(2)));
    pair.rest
        .client(&pair.folder, "import rows.csv --wait")
        .succeeds();
    let turbines = pair.rest.client(&pair.folder, "turbines list").json();
    assert_eq!(
        [0, 1].map(|index| turbines[index]["status"]["model_version"].clone()),
        [2, 1]
    );

    pair.rest.process.kill();
    assert_eq!(pair.ask_until(0, |_| true).await, 2);
    assert_eq!(
        pair.predict(v1::PredictRequest {
            version: Some(1),
            ..request(0, rows(0, 0, 1))
        })
        .await
        .unwrap()
        .version,
        1
    );
    assert_eq!(
        pair.predict(request(2, rows(2, 0, 1))).await,
        Err(Code::Unavailable)
    );
}

#[tokio::test]
async fn batches_and_streams_answer_as_single_calls_do_with_room_for_one_model() {
    let mut pair = Pair::start("calls", "--model-memory 0").await;
    let mut single = Vec::new();
    for turbine in [0, 1, 0, 0] {
        single.push(
            pair.predict(request(turbine, rows(turbine, 0, 2)))
                .await
                .unwrap(),
        );
    }
    assert_eq!(pair.logged("model loaded"), 3);

    let requests = vec![
        request(0, rows(0, 0, 2)),
        request(8, rows(0, 0, 2)),
        request(1, rows(1, 0, 2)),
    ];
    let outcomes = pair
        .client
        .batch_predict(v1::BatchPredictRequest { requests })
        .await
        .unwrap()
        .into_inner()
        .outcomes;
    assert_eq!(outcomes[1].code, Code::NotFound as i32);
    assert_eq!(
        [0, 2].map(|index| bits(outcomes[index].prediction.clone())),
        [0, 1].map(|index| bits([single[index].clone()]))
    );

    let sent = [
        request(0, rows(0, 0, 1)),
        request(1, rows(1, 0, 1)),
        request(8, rows(0, 0, 1)),
        request(0, rows(0, 1, 2)),
    ];
    let sent = futures::stream::iter(sent.map(|request| v1::PredictStreamRequest {
        request: Some(request),
        keep_carry: true,
    }));
    let answers: Vec<_> = pair
        .client
        .predict_stream(sent)
        .await
        .unwrap()
        .into_inner()
        .try_collect()
        .await
        .unwrap();
    assert_eq!(
        bits([0, 3].map(|index| answers[index].outcome.clone().unwrap().prediction.unwrap())),
        bits([single[0].clone()])
    );
}

#[tokio::test]
async fn while_a_call_fills_the_queue_others_are_refused_and_its_deadline_frees_it() {
    // A registry that accepts a connection and never answers, so that a call waits for as long as it may.
    let folder = folder("overload");
    let registry = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = Server::start(
        &folder,
        "inference",
        &format!(
            "--registry-url {} --queue-rows 250",
            registry.local_addr().unwrap()
        ),
    );
    let client = InferenceServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    let call = async |deadline: &str| {
        let mut request = tonic::Request::new(request(0, rows(0, 0, 1)));
        request
            .metadata_mut()
            .insert("grpc-timeout", deadline.parse().unwrap());
        client.clone().predict(request).await.unwrap_err().code()
    };
    let mut codes = join_all([call("2S"), call("2S"), call("2S")]).await;
    codes.sort_by_key(|&code| code == Code::ResourceExhausted);
    // The client has a timer of its own, which says `CANCELLED` if it comes first.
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
