//! What the registry moves to object storage, what it deletes for its age, and what it audits.

use rotorwatch_domain::*;
use rotorwatch_rpc::{Dialer, JobFilter, Registry};

use super::{
    cluster::{SERVICE_TOKEN, create_trained_farm},
    wait_until,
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
    wait_until("the import is archived", async || {
        !files_in(&artifacts).is_empty()
    })
    .await;
    let archive_on_day = async |number: i64| {
        registry
            .check_schedules(None, Some(day(number)))
            .await
            .unwrap()
    };
    archive_on_day(0).await;
    registry.prune(Some(0), false).await.unwrap();
    assert!(registry.events(&farm, Period::ALWAYS).await.unwrap() == events);

    // Archived events follow the rename of a turbine, and its undoing.
    server
        .command(&folder, "turbines rename WT01 First")
        .succeeds();
    archive_on_day(1).await;
    let renamed = registry
        .events_of(&farm, Some(&"First".parse().unwrap()), Period::ALWAYS)
        .await
        .unwrap();
    assert_eq!(renamed.len(), 3000);
    server.command(&folder, "corrections undo 1").succeeds();
    archive_on_day(2).await;
    assert!(registry.events(&farm, Period::ALWAYS).await.unwrap() == events);

    let output = server.command(&folder, "farms delete north").succeeds();
    assert!(output.contains("9,000 events"), "{output}");
    assert!(files_in(&artifacts).is_empty());
}

#[tokio::test]
async fn old_jobs_and_audit_entries_go_but_not_because_the_clock_leaps() {
    let folder = folder("old_records");
    let server = Server::start(
        &folder,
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
    create_trained_farm(&registry, &server.detector(), &farm, "tree").await;
    let spec = JobSpec::new(farm.clone(), Recipe::default());
    let request_id = Some("once".to_owned());
    let job = registry.create_job(spec.clone(), request_id.clone()).await;
    let cancelled_id = job.unwrap().id;
    registry.cancel_job(cancelled_id).await.unwrap();

    // A leap of the clock expires nothing. The cancelled job goes 30 days after the leap.
    set_day(5000).await;
    set_day(5029).await;
    assert_eq!(job_count().await, 2);
    set_day(5030).await;
    // The other job stays, because it made the live models.
    assert_eq!(job_count().await, 1);
    let audit = registry.audit(None, None, None, 0).await.unwrap();
    assert_eq!(audit[0].number, 1);

    set_day(5060).await;
    let audit = registry.audit(None, None, None, 0).await.unwrap();
    let entries: Vec<(Deed, &str)> = audit
        .iter()
        .map(|entry| (entry.deed, entry.farm.as_str()))
        .collect();
    assert_eq!(entries, [(Deed::Expire, "north"), (Deed::Expire, "*")]);
    assert!(
        audit[0].detail.starts_with("1 job that ended before"),
        "{}",
        audit[0].detail
    );

    // The expired job's request id can be used again.
    let resubmitted = registry.create_job(spec, request_id).await.unwrap();
    assert_ne!(resubmitted.id, cancelled_id);
}

#[tokio::test]
async fn changes_of_tokens_are_audited_for_administrators_only() {
    let folder = folder("token_audit");
    let server = Server::start(
        &folder,
        "registry",
        &format!("--service-token {SERVICE_TOKEN}"),
    );
    let client = |token: Secret| {
        let dialer = Dialer {
            token: Some(token),
            ..Dialer::default()
        };
        Registry::new(&server.url.parse().unwrap(), &dialer).unwrap()
    };
    let grant = |name: &str, role| Grant {
        name: name.parse().unwrap(),
        role,
        farms: Vec::new(),
    };
    let service = client(Secret::new(SERVICE_TOKEN));
    let admin_grant = grant("admin", AccessRole::Admin);
    let admin = client(service.create_token(admin_grant, None).await.unwrap());
    let viewer_grant = grant("viewer", AccessRole::Viewer);
    let viewer = client(admin.create_token(viewer_grant, None).await.unwrap());

    assert_eq!(viewer.audit(None, None, None, 0).await.unwrap(), []);

    // Revoking a token twice makes one entry.
    for _ in 0..2 {
        admin
            .revoke_token(&"viewer".parse().unwrap())
            .await
            .unwrap();
    }
    let audit = admin.audit(None, None, Some("admin"), 0).await.unwrap();
    let entries: Vec<(Deed, &str)> = audit
        .iter()
        .map(|entry| (entry.deed, entry.detail.as_str()))
        .collect();
    let detail = "viewer: viewer of all farms";
    assert_eq!(
        entries,
        [(Deed::CreateToken, detail), (Deed::RevokeToken, detail)]
    );
}
