//! Digests, on a clock that the test sets.

use rotorwatch_domain::{Alarm, Severity, Timestamp};
use rotorwatch_rpc::AlarmFilter;

use super::{Deployment, receiver::Receiver};
use crate::{
    farm::{EARLY_RUN, with_state},
    production::wait_until,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_digest_comes_on_time_also_when_nothing_is_open_and_once_after_an_outage() {
    let folder = with_state("notify-digest", &EARLY_RUN);
    let deployment = Deployment::start(
        &folder,
        "all",
        "--manual-clock --public-url https://wind.example/",
    );
    let receiver = Receiver::start();
    deployment.run("schedules check --now 2024-07-02");
    let schedule = "--digest daily --digest-hour 8 --digest-timezone Europe/Oslo --digest-only";
    deployment.run(&format!(
        "notifications add managers --slack {} {schedule}",
        receiver.url
    ));
    let next_digest = async |deployment: &Deployment| {
        deployment.channel("managers").await.next_digest_at.unwrap()
    };
    assert_eq!(
        Ok(next_digest(&deployment).await),
        "2024-07-02T06:00Z".parse()
    );

    deployment.run("schedules check --now 2024-07-02T06:00Z");
    let empty_digest = receiver.next().text();
    assert!(
        empty_digest.starts_with("Rotorwatch digest of 2024-07-02: 0 open alarms"),
        "{empty_digest}"
    );
    assert!(
        empty_digest.contains("of the last week's producing time was charted"),
        "{empty_digest}"
    );
    deployment.await_delivery("managers").await;
    assert_eq!(
        Ok(next_digest(&deployment).await),
        "2024-07-03T06:00Z".parse()
    );
    deployment.import_days(1, 21);
    drop(deployment);

    // By the wall clock, hundreds of digests have been missed.
    let restarted_at = Timestamp::now();
    let deployment = Deployment::start(&folder, "all", "--public-url https://wind.example/");
    let digest = receiver.next();
    wait_until("the schedule moves on", async || {
        next_digest(&deployment).await > restarted_at
    })
    .await;
    receiver.assert_no_more();

    // The digest links to the open warnings and critical alarms, the most urgent first.
    let filter = AlarmFilter {
        open_only: true,
        ..AlarmFilter::default()
    };
    let mut alarms: Vec<Alarm> = deployment.server.detector().alarms(&filter).await.unwrap();
    alarms.retain(|alarm| alarm.severity >= Severity::Warning);
    alarms.sort_by_key(|alarm| std::cmp::Reverse(alarm.urgency()));
    let links: Vec<String> = alarms
        .iter()
        .map(|alarm| format!("https://wind.example/alarm?id={}", alarm.id))
        .collect();
    assert!(links.len() >= 2);
    assert_eq!(digest.alarm_links(), links);
}
