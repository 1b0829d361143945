//! NATS runs, but refuses one process. Jobs are still trained, and that process reports the cause.

use std::collections::BTreeMap;

use rotorwatch_rpc::{Detector, Dialer, Registry};

use super::{
    cluster::create_trained_farm,
    metric,
    outside::{NATS_PASSWORD, Process, free_address},
    wait_until,
};
use crate::{binary::*, farm::*};

const SERVICES: [&str; 4] = ["registry", "trainer", "inference", "detector"];

/// The NATS users: one that may do all that the services need, and two that may not.
fn users() -> String {
    let user = |name: &str, denied_subject: &str| {
        let permissions = format!(r#"{{ publish: {{ deny: "{denied_subject}" }} }}"#);
        format!(r#"{{ user: {name}, password: "{NATS_PASSWORD}", permissions: {permissions} }}"#)
    };
    [
        user("free", "unused"),
        user("no_offer", "rotorwatch.jobs.*"),
        user("no_consumer", "$JS.API.CONSUMER.>"),
    ]
    .join("\n")
}

/// The service named `refused` signs in with `credentials`, and must log `cause`.
async fn trains_although_refused(name: &str, refused: &str, credentials: &str, cause: &str) {
    let folder = folder(name);
    let nats = Process::nats_with_users(&folder, &users()).await;
    let addresses = BTreeMap::from(SERVICES.map(|service| (service, free_address())));
    let metrics = BTreeMap::from(SERVICES.map(|service| (service, free_address())));
    let valid_credentials = format!("free:{NATS_PASSWORD}");
    let mut processes = Vec::new();
    for service in SERVICES {
        let line = format!(
            "serve {service} --listen {} --metrics {} --data-dir {service} --objects objects \
             --registry-url {} --inference-url {} --detector-url {}",
            addresses[service],
            metrics[service],
            addresses["registry"],
            addresses["inference"],
            addresses["detector"],
        );
        let credentials = if service == refused {
            credentials
        } else {
            &valid_credentials
        };
        let mut command = rotorwatch(&folder, &line);
        command.env(
            "ROTORWATCH_NATS_URL",
            format!("nats://{credentials}@{}", nats.address),
        );
        processes.push(Process::start(&folder, service, &addresses[service], command).await);
    }

    let is_ready_with = async |service: &str, line: &str| {
        let (status, checks) = get(&format!("http://{}/readyz", metrics[service])).await;
        status == 200 && checks.contains(line)
    };
    let accepted_service = if refused == "registry" {
        "trainer"
    } else {
        "registry"
    };
    wait_until("the refusal shows before there is a job", async || {
        is_ready_with(refused, "nats: failing").await
    })
    .await;
    wait_until("the other process finds NATS in order", async || {
        is_ready_with(accepted_service, "nats: ok").await
    })
    .await;

    let registry =
        Registry::new(&addresses["registry"].parse().unwrap(), &Dialer::default()).unwrap();
    let detector =
        Detector::new(&addresses["detector"].parse().unwrap(), &Dialer::default()).unwrap();
    create_trained_farm(&registry, &detector, &"north".parse().unwrap(), "tree").await;
    let direct_claims = r#"jobs_claimed_total{via="registry"}"#;
    assert_eq!(metric(&metrics["registry"], direct_claims).await, 1.0);

    assert!(is_ready_with(refused, "nats: failing").await);
    let log = std::fs::read_to_string(folder.join(format!("{refused}.log")))
        .unwrap()
        .to_lowercase();
    assert!(log.contains(cause) && !log.contains(NATS_PASSWORD), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nats-server"]
async fn jobs_are_trained_although_nats_refuses_the_registrys_password() {
    let credentials = format!("free:{NATS_PASSWORD}-mistyped");
    trains_although_refused(
        "refused_password",
        "registry",
        &credentials,
        "authorization violation",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nats-server"]
async fn jobs_are_trained_although_nats_refuses_the_registrys_offers() {
    let credentials = format!("no_offer:{NATS_PASSWORD}");
    trains_although_refused(
        "refused_offer",
        "registry",
        &credentials,
        "permissions violation",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nats-server"]
async fn jobs_are_trained_although_nats_refuses_the_trainers_consumer() {
    let credentials = format!("no_consumer:{NATS_PASSWORD}");
    trains_although_refused(
        "refused_consumer",
        "trainer",
        &credentials,
        "$js.api.consumer",
    )
    .await;
}
