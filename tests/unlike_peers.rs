//! A fault that is already present in the training rows, from the files to the operator's verdict.

use rotorwatch_domain::Span;
use rotorwatch_proto::v1::{self, detector_service_client::DetectorServiceClient};
use rotorwatch_simulate::Simulation;

use crate::{binary::*, checks::*, farm::*};

/// The kinds of WT03's alarms, as a generated client receives them.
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
    let response = client.list_alarms(request).await.unwrap().into_inner();
    response.alarms.iter().map(v1::Alarm::kind).collect()
}

#[tokio::test]
async fn an_inherited_fault_is_shown_everywhere_sent_once_and_takes_a_verdict() {
    let folder = folder("unlike-peers");
    let fault = heat_fault(2, "transformer", 30.0, days(-99, 99), Span::ROW);
    let simulation = Simulation {
        turbines: 3,
        start: day(-60),
        days: 80,
        seed: 1,
        faults: vec![fault],
    };
    let rows = simulation.rows().unwrap();
    let first_rows = rows_during(&rows, before(day(19)));
    write_frames(&folder.join("first.csv"), &first_rows);
    write_frames(&folder.join("later.csv"), &rows_during(&rows, days(19, 20)));

    rotorwatch(&folder, &format!("run first.csv {TRAIN_FLAGS} --out out")).succeeds();

    let mut alarms = read_csv(&folder.join("out/alarms.csv"));
    alarms.retain(|alarm| alarm["turbine"] == "WT03");
    let [finding] = &alarms[..] else {
        panic!("{alarms:?}")
    };
    assert_eq!(finding["kind"], "unlike_peers");
    assert_eq!(finding["component"], "transformer");
    assert_eq!(finding["raised_at"], "2024-07-01T00:00:00Z");
    // The simulated fault is 30 K at half load, and 37.5 K at full load.
    assert!(
        (30.0..45.0).contains(&cell_number(finding, "size")),
        "{finding:?}"
    );
    let plot = "Transformer temperature (°C) against Power (kW), beside the peers";
    assert_contains(&read_text(folder.join("out/report.html")), plot);

    let server = Server::start(&folder, "all", "--data-dir out/state");
    let id = &finding["id"];
    let (status, page) = get(&format!("{}/alarm?id={id}", server.console())).await;
    assert_eq!(status, 200, "{page}");
    assert!(page.contains(plot), "{page}");
    assert_contains(&page, "At high load");

    let show = || server.command(&folder, &format!("alarms show {id}")).json();
    assert_eq!(show()["comparison"]["curves"].as_array().unwrap().len(), 3);
    assert_eq!(
        kinds_on_the_wire(&server, None).await,
        [v1::AlarmKind::UnlikePeers]
    );
    // A tonic client that sends a request id is taken for the first release, which lacks this kind.
    assert_eq!(
        kinds_on_the_wire(&server, Some("1")).await,
        [v1::AlarmKind::Drift]
    );

    // The next model keeps the turbine's rows in training, and does not raise the finding again.
    server.run(&folder, "train --fine-tune --hold");
    server.run(
        &folder,
        "models promote --turbine WT03 --model-version 2 --force",
    );
    server.run(&folder, "import later.csv --wait");
    let turbines = server.command(&folder, "turbines list").json();
    assert_eq!(turbines[2]["status"]["model_version"], 2);
    let model = server.command(&folder, "models show --turbine WT03").json();
    assert_eq!(model["left_out"], serde_json::json!([]));
    assert_eq!(kinds_on_the_wire(&server, None).await.len(), 1);
    assert_eq!(show()["history"].as_array().unwrap().len(), 1);

    server.run(&folder, &format!("alarms close {id} --verdict confirmed"));
    assert_eq!(show()["verdict"], "confirmed");
}
