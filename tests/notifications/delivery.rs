//! Which alarm steps reach which channel, and that they arrive despite failures.

use serde_json::json;

use super::{Deployment, receiver::Receiver};
use crate::{
    binary::{CommandExt, get},
    farm::{EARLY_RUN, copy_folder, with_state},
    production::{metric, outside::free_address, wait_until},
};

#[tokio::test(flavor = "multi_thread")]
async fn steps_are_routed_by_farm_and_severity_and_link_to_their_alarm() {
    let deployment = Deployment::start(&with_state("notify-routing", &EARLY_RUN), "all", "");
    deployment.add_farm("south").await;
    let warnings = Receiver::start();
    let critical = Receiver::start();
    let south = Receiver::start();
    let digest_only = Receiver::start();
    for flags in [
        format!("warnings --slack {} --farm farm", warnings.url),
        format!("critical --teams {} --min-severity critical", critical.url),
        format!(
            "south --slack {} --farm south --min-severity info",
            south.url
        ),
        format!(
            "managers --teams {} --digest weekly --digest-only",
            digest_only.url
        ),
    ] {
        deployment.run(&format!("notifications add {flags}"));
    }

    // The gearbox's warning reaches the first channel, with a link that works.
    deployment.import_days(1, 16);
    let raised = warnings.next();
    let alarm = deployment.client("alarms list --open").json()[0].take();
    let id = alarm["id"].as_str().unwrap();
    assert_eq!(raised.json["text"], "Warning: farm, WT01, gearbox raised");
    assert!(
        raised.text().contains("Raised 2024-07-") && raised.text().contains("At stake: "),
        "{raised:?}"
    );
    let link = format!("{}/alarm?id={id}", deployment.server.console());
    assert_eq!(raised.alarm_links(), [link.as_str()]);
    let (status, page) = get(&link).await;
    assert!(status == 200 && page.contains("WT01"), "{status}");

    // An acknowledgement is not sent. The generator's critical alarm reaches two channels.
    deployment.run(&format!("alarms acknowledge {id}"));
    deployment.import_days(16, 21);
    let next_warning = warnings.next().text();
    assert!(
        next_warning.contains("Critical: farm, WT02, generator"),
        "{next_warning}"
    );
    assert!(
        !next_warning.to_lowercase().contains("acknowledged"),
        "{next_warning}"
    );
    let card = critical.next();
    assert_eq!(
        card.json["attachments"][0]["content"]["type"],
        "AdaptiveCard"
    );
    assert!(
        card.text().contains("Critical: farm, WT02, generator"),
        "{card:?}"
    );
    assert!(!card.text().contains("Warning: "), "{card:?}");
    south.assert_no_more();
    digest_only.assert_no_more();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_message_shows_in_the_status_and_is_delivered_after_a_kill() {
    let folder = with_state("notify-retry", &EARLY_RUN);
    let metrics = free_address();
    let deployment = Deployment::start(&folder, "all", &format!("--metrics {metrics}"));
    let receiver = Receiver::start();
    receiver.set_refusing(true);
    deployment.run(&format!("notifications add room --slack {}", receiver.url));

    deployment.import_days(1, 16);
    let failures = async || metric(&metrics, "notifications_total{outcome=\"failed\"}").await;
    wait_until("the message is tried again", async || {
        failures().await >= 2.0
    })
    .await;
    assert_eq!(metric(&metrics, "channels_failing").await, 1.0);
    assert_eq!(
        deployment.client("status").json()[0]["failing_channels"],
        json!(["room"])
    );
    assert!(
        deployment
            .run("notifications list")
            .contains("410 Gone (channel_is_archived)")
    );

    // Replacing the channel keeps the undelivered step.
    deployment.run(&format!(
        "notifications add room --slack {} --farm farm",
        receiver.url
    ));
    drop(deployment);
    receiver.set_refusing(false);
    let deployment = Deployment::start(&folder, "all", "");
    assert_eq!(
        receiver.next().json["text"],
        "Warning: farm, WT01, gearbox raised"
    );
    deployment.await_delivery("room").await;
    assert_eq!(
        deployment.client("status").json()[0]["failing_channels"],
        json!([])
    );

    // A step that was delivered is not sent again.
    drop(deployment);
    let deployment = Deployment::start(&folder, "all", "");
    deployment.import_days(16, 21);
    let text = receiver.next().text();
    assert!(text.contains("WT02"), "{text}");
    assert!(!text.contains("Raised 2024-07-1"), "{text}");
    assert!(!text.contains("Raised 2024-07-0"), "{text}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_channel_waits_for_a_detector_that_is_away_and_says_so_if_it_comes_back_restored() {
    let folder = with_state("notify-restored", &EARLY_RUN);
    let deployment = Deployment::start(&folder, "all", "");
    let receiver = Receiver::start();
    deployment.run(&format!("notifications add room --teams {}", receiver.url));
    deployment.import_days(1, 16);
    receiver.next();
    deployment.await_delivery("room").await;
    drop(deployment);

    // Without a detector the channel waits and does not fail. A digest names the unreachable farm.
    let flags = format!(
        "--public-url https://wind.example --detector-url {}",
        free_address()
    );
    let registry_alone = Deployment::start(&folder, "registry", &flags);
    let log = || std::fs::read_to_string(folder.join("registry.log")).unwrap();
    wait_until("the detector is missed", async || {
        log().contains("a channel waits for the detector")
    })
    .await;
    assert_eq!(registry_alone.channel("room").await.error, None);
    registry_alone.run("notifications test room --digest");
    let digest = receiver.next().text();
    assert!(digest.contains("Unreachable, so their alarms are not known: farm."));
    drop(registry_alone);

    // Put the detector back to its state before the import, as a restore would.
    for part in ["state/detector", "state/objects"] {
        std::fs::remove_dir_all(folder.join(part)).unwrap();
        copy_folder(&EARLY_RUN.join(part), &folder.join(part));
    }
    let deployment = Deployment::start(&folder, "all", "");
    let notice = receiver.next().text();
    assert!(notice.starts_with("Rotorwatch may have missed messages"));

    deployment.import_days(1, 16);
    let warning = receiver.next().text();
    assert!(warning.starts_with("Warning: farm, WT01, gearbox raised"));
}
