//! Feeds from a broker.

use std::fs;

use rotorwatch_cluster::Authority;
use rotorwatch_domain::Period;
use serde_json::json;

use super::{broker::*, *};
use crate::production::outside::free_address;

/// A message with one sample on its tag's topic, stamped `seconds` after the start of day 0.
pub(super) fn tag_message(turbine: &str, signal: &str, seconds: f64, value: f32) -> Message {
    let milliseconds = 1000 * day(0).unix() + (1000.0 * seconds) as i64;
    (
        format!("north/{turbine}/{signal}"),
        json!({ "ts": milliseconds, "value": value }).to_string(),
    )
}

/// The arguments of a feed that reads [`tag_message`]s into the farm `north`.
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
    let arguments = format!("mqtt://{} --farm fed", broker.address);
    let _feed = start_feed(&folder, &server, &arguments);
    await_subscription(&folder).await;

    // Publish each row of an export as one JSON object.
    write_rows(&folder.join("rows.csv"), Period::new(day(0), day(3)));
    let mut messages = Vec::new();
    for row in read_csv(&folder.join("rows.csv")) {
        let mut record = json!({});
        for (name, text) in row {
            record[name] = match text.parse::<f64>() {
                Ok(number) => json!(number),
                Err(_) => json!(text),
            };
        }
        messages.push(("scada".to_owned(), record.to_string()));
    }
    publish(&broker.address, &messages).await;

    server
        .command(&folder, "import rows.csv --farm imported")
        .succeeds();
    let imported = stored(&server.detector(), "imported").await.unwrap();
    await_stored(&server.detector(), "fed", &imported).await;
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

    let repeated = messages[0].clone();
    let late = tag_message("A", POWER, 200.0, 700.0);
    publish(&broker.address, &[repeated, late]).await;

    let rounded = async || {
        let mut values = stored(&server.detector(), "north").await.unwrap();
        for value in values.values_mut() {
            *value = (100.0 * *value).round() / 100.0;
        }
        values
    };
    let expected = values(&[
        ("A", POWER, 0, 400.0),
        ("A", POWER, 10, 50.0),
        ("B", POWER, 0, 7.0),
        ("A", "Wind direction", 0, 10.0),
    ]);
    wait_until("the late sample has joined its average", async || {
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
    let message = ("north/A/Power (kW)".to_owned(), records.to_string());
    publish(&broker.address, &[message]).await;

    let expected = values(&[("A", "Power (kW)", 0, 1500.0)]);
    await_stored(&server.detector(), "north", &expected).await;
    let feed = await_report(&server, "both are set aside", |feed| {
        feed.report.messages_set_aside == 2
    })
    .await;
    assert_trouble(&feed, "it is in rpm, and the farm keeps it in kW");
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn bare_numbers_are_stamped_as_they_arrive() {
    let folder = folder("feed-bare");
    let server = Server::start(&folder, "all", "");
    let broker = start_broker(&folder, "").await;
    let arguments = tag_feed(&broker.address) + " --once";
    let run_once = || feed_command(&folder, &server.url, &arguments).succeeds();
    // The first run subscribes, so that the broker keeps the message for the second.
    run_once();

    let earliest = Timestamp::now().floor(Span::ROW);
    let message = (format!("north/A/{POWER}"), "12.5".to_owned());
    publish(&broker.address, &[message]).await;
    run_once();

    let mut stored_values = stored(&server.detector(), "north").await.unwrap();
    assert_eq!(stored_values.len(), 1);
    let ((turbine, signal, time), value) = stored_values.pop_first().unwrap();
    assert_eq!(turbine, "A");
    assert_eq!(signal, POWER);
    assert_eq!(value, 12.5);
    assert!((earliest..=Timestamp::now()).contains(&time), "{time}");
    let feeds = server.registry().feeds(None).await.unwrap();
    assert!(has_note(&feeds[0], "stamped as they arrive"));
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

    let expected = values(&[("A", POWER, 0, 100.0)]);
    await_stored(&server.detector(), "north", &expected).await;
    let feed = await_report(&server, "all are set aside", |feed| {
        feed.report.messages_set_aside == 5
    })
    .await;
    assert_trouble(&feed, "5 messages in the last day");

    let files = files_in(&folder.join("rotorwatch-data/feeds"));
    let set_aside_file = files.iter().find(|file| file.ends_with("set-aside.jsonl"));
    let set_aside = fs::read_to_string(set_aside_file.unwrap()).unwrap();
    for (line, (signal, _, reason)) in set_aside.lines().zip(bad_messages) {
        assert!(
            line.contains(&format!("north/A/{signal}")) && line.contains(reason),
            "{line:.300}"
        );
    }
    assert_eq!(set_aside.lines().count(), 5);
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
        server.command(
            &folder,
            &format!("feed {source} --farm north --once --settle 0s --log error {flags}"),
        )
    };
    let error = run_once("wrong", "--mqtt-ca ca.crt").fails();
    assert!(error.contains("it refuses the login"), "{error}");
    let error = run_once(PASSWORD, "").fails();
    assert!(
        error.contains("certificate") && !error.contains(PASSWORD),
        "{error}"
    );

    // The first run subscribes, so that the broker keeps the message for the second.
    run_once(PASSWORD, "--mqtt-ca ca.crt").succeeds();
    publish(&broker.address, &[tag_message("WT01", POWER, 0.0, 100.0)]).await;
    run_once(PASSWORD, "--mqtt-ca ca.crt").succeeds();

    assert_eq!(
        stored(&server.detector(), "north").await.unwrap(),
        values(&[("WT01", POWER, 0, 100.0)])
    );
    let listing = server.command(&folder, "feeds list").succeeds();
    assert!(
        listing.contains("Guess: a level of the topic") && !listing.contains(PASSWORD),
        "{listing}"
    );
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn an_unreachable_broker_and_a_lost_session_are_reported() {
    let folder = folder("feed-lost-session");
    let server = Server::start(&folder, "all", "");
    let mut broker = start_broker(&folder, "").await;
    let _feed = start_feed(&folder, &server, &tag_feed(&broker.address));
    await_subscription(&folder).await;

    broker.kill();
    let feed = await_report(&server, "the outage is reported", |feed| {
        feed.trouble.is_some()
    })
    .await;
    assert_trouble(&feed, "the broker at mqtt://127.0.0.1");

    let _ = fs::remove_file(folder.join("mosquitto.db"));
    broker.restart().await;
    await_report(&server, "the loss is reported", |feed| {
        has_note(feed, "had lost the feed's session")
    })
    .await;
}
