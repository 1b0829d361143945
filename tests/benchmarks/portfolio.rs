//! The registry with 500 farms, 10,000 turbines and 10 versions of each, filled and read through its API.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{
    self, portfolio_service_client::PortfolioServiceClient,
    registry_service_client::RegistryServiceClient,
};
use rotorwatch_rpc::{JobResults, ModelName, Registry, wire::Wire};

use crate::support::{Server, Timings};

const FARMS: usize = 500;
const TURBINES: usize = 20;
const VERSIONS: usize = 10;
/// As many as a well-instrumented turbine has.
const SIGNALS: usize = 80;
const TARGETS: usize = 20;
const PAGES: usize = 500;

fn farm(index: usize) -> String {
    format!("Farm {:03}", index % FARMS)
}

fn turbine(index: usize) -> String {
    format!("WT{:02}", index % TURBINES)
}

fn signal(index: usize) -> Result<SignalName> {
    Ok(format!("Gearbox bearing temperature {index}").parse()?)
}

/// Each version has the figures of a real one, and passes the gate. All name one small artifact, which is never read.
fn results(artifact: &Checksum, round: usize) -> Result<JobResults> {
    let mut results = JobResults::default();
    let start = "2024-01-01".parse::<Timestamp>()?;
    let targets = (0..TARGETS).map(signal).collect::<Result<Vec<_>>>()?;
    let period = Period::new(start, start + Span::YEAR);
    for index in 0..TURBINES {
        let accuracy = |signal: &SignalName| Accuracy {
            signal: signal.clone(),
            rows: 9000,
            mae: 1.1,
            rmse: 1.4,
            r2: 0.97,
            coverage: 0.95,
        };
        results.models.push(ModelRecord {
            turbine: turbine(index).parse()?,
            artifact: artifact.clone(),
            artifact_bytes: 1,
            parent: Some(artifact.clone()),
            ledger: artifact.clone(),
            data_checksum: artifact.clone(),
            recipe_checksum: artifact.clone(),
            trained: period,
            rows: Condition::ALL
                .iter()
                .map(|&condition| (condition, 1000))
                .collect(),
            left_out: Vec::new(),
            values_left_out: targets.iter().map(|signal| (signal.clone(), 10)).collect(),
            accuracy: targets.iter().map(accuracy).collect(),
            software: env!("CARGO_PKG_VERSION").to_owned(),
        });
        let gate = Gate {
            outcome: GateOutcome::Passed,
            reason: "Its errors are 2.0% smaller than those of the live version, and its 95% band holds 95.0% of the values.".to_owned(),
            against: Version(round as u32),
            period,
            rows: 1500,
            coverage: Some(0.95),
            error_ratio: Some(0.98),
            signals: targets.iter().map(|signal| Contest { signal: signal.clone(), candidate: 1.1, live: 1.2 }).collect(),
            warnings: None,
        };
        results.judgements.extend((round > 0).then_some(Judgement {
            turbine: turbine(index).parse()?,
            version: None,
            gate,
        }));
    }
    Ok(results)
}

async fn fill(registry: &Registry) -> Result<()> {
    for index in 0..FARMS {
        let turbines = (0..TURBINES).map(|index| {
            Ok(Turbine {
                id: turbine(index).parse()?,
                asset: Asset::default(),
            })
        });
        let plan = FarmPlan {
            id: farm(index).parse()?,
            signals: (0..SIGNALS)
                .map(|index| signal(index).map(Signal::unknown))
                .collect::<Result<_>>()?,
            turbines: turbines.collect::<Result<_>>()?,
            alarm_budget: Farm::DEFAULT_ALARM_BUDGET,
            policy: Policy {
                retrain: Some("0 3 1 * *".parse()?),
                ..Policy::default()
            },
        };
        registry.apply(vec![plan], false).await?;
    }
    let artifact = registry.put_artifact(b"x").await?;
    for index in 0..FARMS * VERSIONS {
        registry
            .create_job(JobSpec::new(farm(index).parse()?, Recipe::default()), None)
            .await?;
        let job = registry.claim_job(None).await?.context("no job to claim")?;
        registry
            .complete_job(&job, results(&artifact, index / FARMS)?)
            .await?;
    }
    Ok(())
}

/// Times pages of the usual size. It follows the tokens, and starts again with the next number after a last page.
macro_rules! pages {
    ($name:literal, $client:ident.$call:ident, |$number:pat_param| $request:expr) => {
        let mut timings = Timings::default();
        let mut token = String::new();
        let mut listing = 0_usize;
        for _ in 0..PAGES {
            let $number = listing * 7919;
            let mut request = $request;
            std::mem::swap(&mut request.page_token, &mut token);
            token = timings
                .time($client.$call(request))
                .await?
                .into_inner()
                .next_page_token;
            listing += usize::from(token.is_empty());
        }
        timings.report($name);
    };
}

async fn read(server: &Server) -> Result<()> {
    let registry = server.registry()?;
    let mut lookups = Timings::default();
    let mut batches = Timings::default();
    let name = |number: usize| {
        let version = Some(Version((number / 3 % 11) as u32)).filter(|version| version.0 > 0);
        anyhow::Ok(ModelName {
            farm: farm(number).parse()?,
            turbine: turbine(number / FARMS).parse()?,
            version,
        })
    };
    for number in (0..10_000).map(|step| step * 7919) {
        let name = name(number)?;
        let found = lookups.time(registry.model_version(&name)).await?;
        ensure!(
            found.version == name.version.unwrap_or(Version(VERSIONS as u32)),
            "the wrong version was found"
        );
    }
    lookups.report("one version");
    for batch in 0..PAGES {
        let names = (0..100)
            .map(|step| name((100 * batch + step) * 7919))
            .collect::<Result<Vec<_>>>()?;
        batches.time(registry.batch_model_versions(&names)).await?;
    }
    batches.report("100 versions, from all over");

    let channel = tonic::transport::Endpoint::new(server.address.to_string())?
        .connect()
        .await?;
    let mut registry = RegistryServiceClient::new(channel.clone());
    let mut portfolio = PortfolioServiceClient::new(channel);
    let versions = |stage: Stage| v1::ListModelVersionsRequest {
        stage: stage.to_wire(),
        ..Default::default()
    };
    pages!("page of farms", registry.list_farms, |_| {
        v1::ListFarmsRequest::default()
    });
    pages!("page of turbines", registry.list_turbines, |n| {
        v1::ListTurbinesRequest {
            farm: farm(n),
            ..Default::default()
        }
    });
    pages!("page of versions", registry.list_model_versions, |_| {
        v1::ListModelVersionsRequest::default()
    });
    pages!(
        "page of one farm's versions",
        registry.list_model_versions,
        |n| v1::ListModelVersionsRequest {
            farm: farm(n),
            ..Default::default()
        }
    );
    pages!(
        "page of live versions",
        registry.list_model_versions,
        |_| versions(Stage::Live)
    );
    pages!(
        "page of refused versions (there are none)",
        registry.list_model_versions,
        |_| versions(Stage::Refused)
    );
    pages!("page of jobs", registry.list_jobs, |_| {
        v1::ListJobsRequest::default()
    });
    pages!(
        "page of failed jobs (there are none)",
        registry.list_jobs,
        |_| v1::ListJobsRequest {
            state: JobState::Failed.to_wire(),
            ..Default::default()
        }
    );
    pages!("page of the status", portfolio.list_farm_statuses, |_| {
        v1::ListFarmStatusesRequest::default()
    });
    pages!(
        "page of the audit log",
        portfolio.list_audit_entries,
        |_| v1::ListAuditEntriesRequest::default()
    );
    pages!(
        "page of one farm's audit log",
        portfolio.list_audit_entries,
        |n| v1::ListAuditEntriesRequest {
            farm: farm(n),
            ..Default::default()
        }
    );
    Ok(())
}

pub(crate) async fn measure() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let start = Instant::now();
    // The status asks a detector. This one monitors nothing, as it follows a registry of its own.
    let others = Server::start("all", &folder.path().join("others"), &[])?;
    let serve = || {
        Server::start(
            "registry",
            folder.path(),
            &["--detector-url", &others.address.to_string()],
        )
    };
    let server = serve()?;
    fill(&server.registry()?).await?;
    println!(
        "Filled in {:.0?}, with a peak of {} MiB.",
        start.elapsed(),
        server.peak_mib()?
    );
    drop(server);

    let start = Instant::now();
    let server = serve()?;
    server.registry()?.farm(&farm(0).parse()?).await?;
    println!("After a kill, it answered in {:.2?}.", start.elapsed());
    read(&server).await?;
    println!("Peak memory since the restart: {} MiB.", server.peak_mib()?);
    Ok(())
}
