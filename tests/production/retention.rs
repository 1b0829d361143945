//! What the registry moves to object storage, what it deletes for its age, and what it audits.

use rotorwatch_domain::*;
use rotorwatch_rpc::{Dialer, JobFilter, Registry};

use super::{
    cluster::{SERVICE_TOKEN, found_farm},
    until,
};
use crate::{binary::*, farm::*};

/// Short stops of the simulated turbines, which end before their rows begin.
pub(super) fn status_log(count: i64) -> Vec<Event> {
    let stop = |number: i64| {
        let start = day(-100) - Span::HOUR * number;
        Event {
            turbine: ROWS[number as usize % ROWS.len()].0.clone(),
            kind: EventKind::Stop,
            component: None,
            start,
            end: Some(start + Span::ROW),
            text: format!("code {}", number % 40),
        }
    };
    (0..count).rev().map(stop).collect()
}

#[tokio::test]
async fn an_imported_status_log_moves_to_object_storage_and_can_still_be_corrected() {
    let folder = folder("status_archive");
    let server = Server::start(&folder, "all", "--manual-clock");
    let registry = server.registry();
    let farm: FarmId = "north".parse().unwrap();
    registry.put_farm(&farm, Vec::new(), None).await.unwrap();
    let turbines = ROWS.iter().map(|(id, _)| Turbine {
        id: id.clone(),
        asset: Asset::default(),
    });
    registry
        .put_turbines(&farm, turbines.collect())
        .await
        .unwrap();
    let events = status_log(9000);
    registry.put_events(&farm, &events).await.unwrap();
    let artifacts = folder.join("rotorwatch-data/objects/artifacts");
    until("the import is archived", async || {
        !files_in(&artifacts).is_empty()
    })
    .await;
    let archive_all = async |days: i64| {
        registry
            .check_schedules(None, Some(day(days)))
            .await
            .unwrap()
    };
    archive_all(0).await;
    registry.prune(Some(0), false).await.unwrap();
    assert!(registry.events(&farm, Period::ALWAYS).await.unwrap() == events);

    server
        .client(&folder, "turbines rename WT01 First")
        .succeeds();
    archive_all(1).await;
    let renamed = registry
        .events_of(&farm, Some(&"First".parse().unwrap()), Period::ALWAYS)
        .await
        .unwrap();
    assert_eq!(renamed.len(), 3000);
    server.client(&folder, "corrections undo 1").succeeds();
    archive_all(2).await;
    assert!(registry.events(&farm, Period::ALWAYS).await.unwrap() == events);

    assert!(
        server
            .client(&folder, "farms delete north")
            .succeeds()
            .contains("9,000 events")
    );
    assert!(files_in(&artifacts).is_empty());
}

#[tokio::test]
async fn old_jobs_and_audit_entries_go_but_not_because_the_clock_leaps() {
    let server = Server::start(
        &folder("old_records"),
        "all",
        "--manual-clock --job-days 30 --audit-days 60",
    );
    let registry = server.registry();
    let farm: FarmId = "north".parse().unwrap();
    let set_day = async |number: i64| {
        registry
            .check_schedules(None, Some(day(number)))
            .await
            .unwrap()
    };
    let job_count = async || registry.jobs(&JobFilter::default()).await.unwrap().len();
    set_day(0).await;
    found_farm(&registry, &server.detector(), &farm, "tree").await;
    let unused = registry.create_job(
        JobSpec::new(farm.clone(), Recipe::default()),
        Some("once".to_owned()),
    );
    let unused = unused.await.unwrap().id;
    registry.cancel_job(unused).await.unwrap();

    set_day(5000).await;
    set_day(5029).await;
    assert_eq!(job_count().await, 2);
    set_day(5030).await;
    // The other job made the live models.
    assert_eq!(job_count().await, 1);
    assert_eq!(
        registry.audit(None, None, None, 0).await.unwrap()[0].number,
        1
    );

    set_day(5060).await;
    let audit = registry.audit(None, None, None, 0).await.unwrap();
    let told: Vec<(Deed, &str)> = audit
        .iter()
        .map(|entry| (entry.deed, entry.farm.as_str()))
        .collect();
    assert_eq!(told, [(Deed::Expire, "north"), (Deed::Expire, "*")]);
    assert!(
        audit[0].detail.starts_with("1 job that ended before"),
        "{}",
        audit[0].detail
    );
    let again = registry.create_job(
        JobSpec::new(farm, Recipe::default()),
        Some("once".to_owned()),
    );
    assert_ne!(again.await.unwrap().id, unused);
}

#[tokio::test]
async fn changes_of_tokens_are_audited_for_administrators_only() {
    let server = Server::start(
        &folder("token_audit"),
        "registry",
        &format!("--service-token {SERVICE_TOKEN}"),
    );
    let client = |token: Secret| {
        Registry::new(
            &server.url.parse().unwrap(),
            &Dialer {
                token: Some(token),
                ..Dialer::default()
            },
        )
        .unwrap()
    };
    let grant = |name: &str, role| Grant {
        name: name.parse().unwrap(),
        role,
        farms: Vec::new(),
    };
    let service = client(Secret::new(SERVICE_TOKEN));
    let admin = client(
        service
            .create_token(grant("admin", AccessRole::Admin), None)
            .await
            .unwrap(),
    );
    let viewer = client(
        admin
            .create_token(grant("viewer", AccessRole::Viewer), None)
            .await
            .unwrap(),
    );
    assert_eq!(viewer.audit(None, None, None, 0).await.unwrap(), []);
    for _ in 0..2 {
        admin
            .revoke_token(&"viewer".parse().unwrap())
            .await
            .unwrap();
    }
    let audit = admin.audit(None, None, Some("admin"), 0).await.unwrap();
    let told: Vec<(Deed, &str)> = audit
        .iter()
        .map(|entry| (entry.deed, entry.detail.as_str()))
        .collect();
    let detail = "viewer: viewer of all farms";
    assert_eq!(
        told,
        [(Deed::CreateToken, detail), (Deed::RevokeToken, detail)]
    );
}
