//! Feeds from a broker.

use std::fs;

use rotorwatch_cluster::Authority;
use rotorwatch_domain::Period;
use serde_json::json;

use super::{broker::*, *};
use crate::production::outside::free_address;

/// One sample on the topic of its tag, so many seconds after the start.
pub(super) fn tag_message(turbine: &str, signal: &str, seconds: f64, value: f32) -> Message {
    let milliseconds = 1000 * day(0).unix() + (1000.0 * seconds) as i64;
    (
        format!("north/{turbine}/{signal}"),
        json!({ "ts": milliseconds, "value": value }).to_string(),
    )
}

pub(super) fn tag_feed(broker_address: &str) -> String {
    format!(
        "mqtt://{broker_address} --farm north --name broker --topic north/{{turbine}}/{{signal}}"
    )
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn json_messages_give_the_farm_that_import_gives() {
    let folder = folder("feed-json");
    let server = Server::start(&folder, "all", "");
    let broker = start_broker(&folder, "").await;
    let _feed = start_feed(
        &folder,
        &server,
        &format!("mqtt://{} --farm fed", broker.address),
    );
    await_subscription(&folder).await;
    write(&folder.join("rows.csv"), Period::new(day(0), day(3)));
    let mut messages = Vec::new();
    for row in read_csv(&folder.join("rows.csv")) {
        let fields = row.into_iter().map(|(name, text)| {
            (
                name,
                text.parse::<f64>()
                    .map_or(json!(text), |number| json!(number)),
            )
        });
        messages.push((
            "scada".to_owned(),
            serde_json::Value::from_iter(fields).to_string(),
        ));
    }
    publish(&broker.address, &messages).await;

    server
        .client(&folder, "import rows.csv --farm imported")
        .succeeds();
    await_stored(
        &server.detector(),
        "fed",
        &stored(&server.detector(), "imported").await.unwrap(),
    )
    .await;
    let mut farms = server.registry().farms().await.unwrap();
    for farm in &mut farms {
        farm.signals.sort_by(|a, b| a.name.cmp(&b.name));
    }
    assert_eq!(farms[0].signals, farms[1].signals);
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn tags_at_any_rate_are_averaged_and_late_or_repeated_samples_count_once() {
    let folder = folder("feed-tags");
    let server = Server::start(&folder, "all", "");
    let broker = start_broker(&folder, "").await;
    let _feed = start_feed(&folder, &server, &tag_feed(&broker.address));
    await_subscription(&folder).await;
    let messages = [
        tag_message("A", POWER, 0.0, 100.0),
        tag_message("A", POWER, 0.25, 200.0),
        tag_message("A", POWER, 599.5, 600.0),
        tag_message("A", POWER, 600.0, 50.0),
        tag_message("B", POWER, 300.0, 7.0),
        tag_message("A", "Wind direction", 10.0, 350.0),
        tag_message("A", "Wind direction", 20.0, 30.0),
    ];
    publish(&broker.address, &messages).await;
    await_report(&server, "three rows are sent", |feed| feed.report.rows >= 3).await;
    publish(
        &broker.address,
        &[messages[0].clone(), tag_message("A", POWER, 200.0, 700.0)],
    )
    .await;

    let rounded = async || {
        let values = stored(&server.detector(), "north").await.unwrap();
        Values::from_iter(
            values
                .into_iter()
                .map(|(key, value)| (key, (100.0 * value).round() / 100.0)),
        )
    };
    let expected = values(&[
        ("A", POWER, 0, 400.0),
        ("A", POWER, 10, 50.0),
        ("B", POWER, 0, 7.0),
        ("A", "Wind direction", 0, 10.0),
    ]);
    until("the late sample has joined its average", async || {
        rounded().await == expected
    })
    .await;
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn units_are_converted_and_a_wrong_unit_or_record_costs_only_itself() {
    let folder = folder("feed-units");
    let server = Server::start(&folder, "all", "");
    let signals = rotorwatch_simulate::signals();
    server
        .registry()
        .put_farm(&"north".parse().unwrap(), signals, None)
        .await
        .unwrap();
    let broker = start_broker(&folder, "").await;
    let _feed = start_feed(&folder, &server, &tag_feed(&broker.address));
    await_subscription(&folder).await;
    let records = json!([
        { "ts": minute(0), "value": 50, "unit": "rpm" },
        { "ts": minute(1), "value": 1000 },
        { "ts": "soon", "value": 7 },
        { "ts": minute(2), "value": 2, "unit": "MW" },
    ]);
    publish(
        &broker.address,
        &[("north/A/Power (kW)".to_owned(), records.to_string())],
    )
    .await;
    await_stored(
        &server.detector(),
        "north",
        &values(&[("A", "Power (kW)", 0, 1500.0)]),
    )
    .await;
    let feed = await_report(&server, "both are set aside", |feed| {
        feed.report.messages_set_aside == 2
    })
    .await;
    assert!(
        feed.trouble
            .unwrap()
            .contains("it is in rpm, and the farm keeps it in kW")
    );
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn bare_numbers_are_stamped_as_they_arrive() {
    let folder = folder("feed-bare");
    let server = Server::start(&folder, "all", "");
    let broker = start_broker(&folder, "").await;
    let run_once = || {
        feed_command(
            &folder,
            &server.url,
            &(tag_feed(&broker.address) + " --once"),
        )
        .succeeds()
    };
    run_once();
    let earliest = Timestamp::now().floor(Span::ROW);
    publish(
        &broker.address,
        &[(format!("north/A/{POWER}"), "12.5".to_owned())],
    )
    .await;
    run_once();
    let [((turbine, signal, time), value)] =
        Vec::from_iter(stored(&server.detector(), "north").await.unwrap())
            .try_into()
            .unwrap();
    assert_eq!(
        (turbine.as_str(), signal.as_str(), value),
        ("A", POWER, 12.5)
    );
    assert!((earliest..=Timestamp::now()).contains(&time), "{time}");
    assert!(has_note(
        &server.registry().feeds(None).await.unwrap()[0],
        "stamped as they arrive"
    ));
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn bad_messages_are_set_aside_and_hold_up_no_others() {
    let folder = folder("feed-bad-messages");
    let server = Server::start(&folder, "all", "");
    let broker = start_broker(&folder, "").await;
    let _feed = start_feed(&folder, &server, &tag_feed(&broker.address));
    await_subscription(&folder).await;
    let bad_messages = [
        ("state", "running".to_owned(), "is not a number"),
        ("cut", r#"{"value": 1"#.to_owned(), "cannot read the JSON"),
        ("huge", "1".repeat(5 << 20), "larger than the limit"),
        ("deep", "[".repeat(100_000), "cannot read the JSON"),
        (
            "ahead",
            r#"{"ts": "2099-01-01T00:00:00Z", "value": 1}"#.to_owned(),
            "check the sender's clock",
        ),
    ];
    let mut messages = Vec::from_iter(
        bad_messages
            .iter()
            .map(|(signal, payload, _)| (format!("north/A/{signal}"), payload.clone())),
    );
    messages.push(tag_message("A", POWER, 0.0, 100.0));
    publish(&broker.address, &messages).await;

    await_stored(
        &server.detector(),
        "north",
        &values(&[("A", POWER, 0, 100.0)]),
    )
    .await;
    let feed = await_report(&server, "all are set aside", |feed| {
        feed.report.messages_set_aside == 5
    })
    .await;
    assert!(feed.trouble.unwrap().contains("5 messages in the last day"));
    let files = files_in(&folder.join("rotorwatch-data/feeds"));
    let kept = fs::read_to_string(
        files
            .iter()
            .find(|file| file.ends_with("set-aside.jsonl"))
            .unwrap(),
    )
    .unwrap();
    for (line, (signal, _, reason)) in kept.lines().zip(bad_messages) {
        assert!(
            line.contains(&format!("north/A/{signal}")) && line.contains(reason),
            "{line:.300}"
        );
    }
    assert_eq!(kept.lines().count(), 5);
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn a_broker_with_tls_and_a_login_is_reached_and_the_password_is_shown_nowhere() {
    const PASSWORD: &str = "dummy-secret-of-a-broker";
    let folder = folder("feed-tls");
    let server = Server::start(&folder, "all", "");
    let authority = Authority::generate().unwrap();
    let identity = authority.issue(&["127.0.0.1".to_owned()]).unwrap();
    fs::write(folder.join("ca.crt"), authority.certificate().unwrap()).unwrap();
    fs::write(folder.join("broker.crt"), identity.certificate).unwrap();
    fs::write(folder.join("broker.key"), identity.key.reveal()).unwrap();
    Command::new("mosquitto_passwd")
        .args(["-b", "-c", "users", "feed", PASSWORD])
        .current_dir(&folder)
        .succeeds();
    let secure_address = free_address();
    let (host, port) = secure_address.split_once(':').unwrap();
    let listener = format!(
        "listener {port} {host}\ncertfile broker.crt\nkeyfile broker.key\npassword_file users\n"
    );
    let broker = start_broker(&folder, &listener).await;

    let run_once = |password: &str, flags: &str| {
        let source = format!("mqtts://feed:{password}@{secure_address}");
        server.client(
            &folder,
            &format!("feed {source} --farm north --once --settle 0s --log error {flags}"),
        )
    };
    assert!(
        run_once("wrong", "--mqtt-ca ca.crt")
            .fails()
            .contains("it refuses the login")
    );
    let error = run_once(PASSWORD, "").fails();
    assert!(
        error.contains("certificate") && !error.contains(PASSWORD),
        "{error}"
    );
    run_once(PASSWORD, "--mqtt-ca ca.crt").succeeds();
    publish(&broker.address, &[tag_message("WT01", POWER, 0.0, 100.0)]).await;
    run_once(PASSWORD, "--mqtt-ca ca.crt").succeeds();

    assert_eq!(
        stored(&server.detector(), "north").await.unwrap(),
        values(&[("WT01", POWER, 0, 100.0)])
    );
    let listing = server.client(&folder, "feeds list").succeeds();
    assert!(
        listing.contains("Guess: a level of the topic") && !listing.contains(PASSWORD),
        "{listing}"
    );
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn a_broker_that_is_away_and_one_that_has_lost_the_session_are_told() {
    let folder = folder("feed-lost-session");
    let server = Server::start(&folder, "all", "");
    let mut broker = start_broker(&folder, "").await;
    let _feed = start_feed(&folder, &server, &tag_feed(&broker.address));
    await_subscription(&folder).await;
    broker.kill();
    let feed = await_report(&server, "the outage is told", |feed| feed.trouble.is_some()).await;
    assert!(
        feed.trouble
            .unwrap()
            .contains("the broker at mqtt://127.0.0.1")
    );
    let _ = fs::remove_file(folder.join("mosquitto.db"));
    broker.restart().await;
    await_report(&server, "the loss is told", |feed| {
        has_note(feed, "had lost the feed's session")
    })
    .await;
}
