//! A fault that was there in training, from the files to the operator's verdict.

use rotorwatch_domain::{Period, Span};
use rotorwatch_proto::v1::{self, detector_service_client::DetectorServiceClient};
use rotorwatch_simulate::Simulation;

use crate::{binary::*, farm::*};

/// The kinds of WT03's alarms, as a program gets them that is built on the protos alone.
async fn kinds_on_the_wire(server: &Server, request_id: Option<&str>) -> Vec<v1::AlarmKind> {
    let mut request = tonic::Request::new(v1::ListAlarmsRequest {
        turbine: "WT03".to_owned(),
        ..Default::default()
    });
    if let Some(id) = request_id {
        request
            .metadata_mut()
            .insert("x-request-id", id.parse().unwrap());
    }
    let mut client = DetectorServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    client
        .list_alarms(request)
        .await
        .unwrap()
        .into_inner()
        .alarms
        .iter()
        .map(v1::Alarm::kind)
        .collect()
}

#[tokio::test]
async fn an_inherited_fault_is_shown_everywhere_sent_once_and_takes_a_verdict() {
    let folder = folder("unlike-peers");
    let faults = vec![heat(
        2,
        "transformer",
        30.0,
        Period::new(day(-99), day(99)),
        Span::ROW,
    )];
    let rows = Simulation {
        turbines: 3,
        start: day(-60),
        days: 80,
        seed: 1,
        faults,
    }
    .rows()
    .unwrap();
    let write_rows = |file: &str, period: Period| {
        let turbines: Vec<_> = rows
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
            .collect();
        write_frames(&folder.join(file), &turbines);
    };
    write_rows("first.csv", before(day(19)));
    write_rows("later.csv", Period::new(day(19), day(20)));
    rotorwatch(&folder, &format!("run first.csv {TRAIN} --out out")).succeeds();

    let mut alarms = read_csv(&folder.join("out/alarms.csv"));
    alarms.retain(|alarm| alarm["turbine"] == "WT03");
    let [finding] = &alarms[..] else {
        panic!("{alarms:?}")
    };
    assert_eq!(
        ["kind", "component", "raised_at"].map(|column| &finding[column][..]),
        ["unlike_peers", "transformer", "2024-07-01T00:00:00Z"]
    );
    // The simulated fault is 30 K at half load, and 37.5 K at full load.
    assert!(
        (30.0..45.0).contains(&finding["size"].parse::<f64>().unwrap()),
        "{finding:?}"
    );
    let plot = "Transformer temperature (°C) against Power (kW), beside the peers";
    assert!(
        std::fs::read_to_string(folder.join("out/report.html"))
            .unwrap()
            .contains(plot)
    );

    let server = Server::start(&folder, "all", "--data-dir out/state");
    let id = &finding["id"];
    let (status, page) = get(&format!("{}/alarm?id={id}", server.console())).await;
    assert!(
        status == 200 && page.contains(plot) && page.contains("At high load"),
        "{page}"
    );
    let show = || server.client(&folder, &format!("alarms show {id}")).json();
    assert_eq!(show()["comparison"]["curves"].as_array().unwrap().len(), 3);
    assert_eq!(
        kinds_on_the_wire(&server, None).await,
        [v1::AlarmKind::UnlikePeers]
    );
    // With a request id, this is what the first release's client sends.
    assert_eq!(
        kinds_on_the_wire(&server, Some("1")).await,
        [v1::AlarmKind::Drift]
    );

    server
        .client(&folder, "train --fine-tune --hold")
        .succeeds();
    server
        .client(
            &folder,
            "models promote --turbine WT03 --model-version 2 --force",
        )
        .succeeds();
    server.client(&folder, "import later.csv --wait").succeeds();
    assert_eq!(
        server.client(&folder, "turbines list").json()[2]["status"]["model_version"],
        2
    );
    assert_eq!(
        server.client(&folder, "models show --turbine WT03").json()["left_out"],
        serde_json::json!([])
    );
    assert_eq!(kinds_on_the_wire(&server, None).await.len(), 1);
    assert_eq!(show()["history"].as_array().unwrap().len(), 1);
    server
        .client(&folder, &format!("alarms close {id} --verdict confirmed"))
        .succeeds();
    assert_eq!(show()["verdict"], "confirmed");
}
