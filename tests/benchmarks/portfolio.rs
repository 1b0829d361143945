//! Times the registry with 500 farms, 10,000 turbines and 10 model versions of each. It is filled
//! and read through its API.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::*;
use rotorwatch_proto::v1::{
    self, portfolio_service_client::PortfolioServiceClient,
    registry_service_client::RegistryServiceClient,
};
use rotorwatch_rpc::{JobResults, ModelName, Registry, wire::Wire};

use crate::{process::Server, timings::Timings};

const FARMS: usize = 500;
const TURBINES: usize = 20;
const VERSIONS: usize = 10;
/// The number of signals of a well-instrumented turbine.
const SIGNALS: usize = 80;
const TARGETS: usize = 20;
/// The number of timed calls for each listing, and for the batches.
const PAGES: usize = 500;
/// A prime. Its multiples scatter consecutive requests over the farms and turbines.
const STRIDE: usize = 7919;

fn farm(index: usize) -> String {
    format!("Farm {:03}", index % FARMS)
}

fn turbine(index: usize) -> String {
    format!("WT{:02}", index % TURBINES)
}

fn signal(index: usize) -> Result<SignalName> {
    Ok(format!("Gearbox bearing temperature {index}").parse()?)
}

/// One job's results for a farm. Each version has as many figures as a real one, and passes the
/// gate. All versions name the same small artifact, which is never read.
fn job_results(artifact: &Checksum, round: usize) -> Result<JobResults> {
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

        // A turbine's first version has no live one to be judged against.
        if round > 0 {
            let contest = |signal: &SignalName| Contest {
                signal: signal.clone(),
                candidate: 1.1,
                live: 1.2,
            };
            let reason = "Its errors are 2.0% smaller than those of the live version, \
                          and its 95% band holds 95.0% of the values.";
            let gate = Gate {
                outcome: GateOutcome::Passed,
                reason: reason.to_owned(),
                against: Version(round as u32),
                period,
                rows: 1500,
                coverage: Some(0.95),
                error_ratio: Some(0.98),
                signals: targets.iter().map(contest).collect(),
                warnings: None,
            };
            results.judgements.push(Judgement {
                turbine: turbine(index).parse()?,
                version: None,
                gate,
            });
        }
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
        let spec = JobSpec::new(farm(index).parse()?, Recipe::default());
        registry.create_job(spec, None).await?;
        let job = registry.claim_job(None).await?.context("no job to claim")?;
        let results = job_results(&artifact, index / FARMS)?;
        registry.complete_job(&job, results).await?;
    }
    Ok(())
}

/// Times `PAGES` pages of a listing, at the default page size, and prints the result.
///
/// It follows the page tokens. After a last page it starts a new listing, whose request is built
/// from a new `$number`.
macro_rules! time_listing {
    ($name:literal, $client:ident.$call:ident, |$number:pat_param| $request:expr) => {
        let mut timings = Timings::default();
        let mut page_token = String::new();
        let mut finished_listings = 0_usize;
        for _ in 0..PAGES {
            let $number = finished_listings * STRIDE;
            let mut request = $request;
            std::mem::swap(&mut request.page_token, &mut page_token);
            let response = timings.time($client.$call(request)).await?;
            page_token = response.into_inner().next_page_token;
            finished_listings += usize::from(page_token.is_empty());
        }
        timings.report($name);
    };
}

/// Maps any number to a model. One in eleven names the live version, and the others a numbered one.
fn model_name(number: usize) -> Result<ModelName> {
    let version = (number / 3 % (VERSIONS + 1)) as u32;
    Ok(ModelName {
        farm: farm(number).parse()?,
        turbine: turbine(number / FARMS).parse()?,
        version: (version > 0).then_some(Version(version)),
    })
}

async fn time_lookups(server: &Server) -> Result<()> {
    let registry = server.registry()?;

    let mut lookups = Timings::default();
    for step in 0..10_000 {
        let name = model_name(step * STRIDE)?;
        let model = lookups.time(registry.model_version(&name)).await?;
        let expected_version = name.version.unwrap_or(Version(VERSIONS as u32));
        ensure!(
            model.version == expected_version,
            "the wrong version was found"
        );
    }
    lookups.report("one version");

    let mut batches = Timings::default();
    for batch in 0..PAGES {
        let names = (0..100)
            .map(|step| model_name((100 * batch + step) * STRIDE))
            .collect::<Result<Vec<_>>>()?;
        batches.time(registry.batch_model_versions(&names)).await?;
    }
    batches.report("100 versions, from all over");
    Ok(())
}

async fn time_listings(server: &Server) -> Result<()> {
    let channel = tonic::transport::Endpoint::new(server.address.to_string())?
        .connect()
        .await?;
    let mut registry = RegistryServiceClient::new(channel.clone());
    let mut portfolio = PortfolioServiceClient::new(channel);
    let versions = |stage: Stage| v1::ListModelVersionsRequest {
        stage: stage.to_wire(),
        ..Default::default()
    };

    time_listing!("page of farms", registry.list_farms, |_| {
        v1::ListFarmsRequest::default()
    });
    time_listing!("page of turbines", registry.list_turbines, |number| {
        v1::ListTurbinesRequest {
            farm: farm(number),
            ..Default::default()
        }
    });
    time_listing!("page of versions", registry.list_model_versions, |_| {
        v1::ListModelVersionsRequest::default()
    });
    time_listing!(
        "page of one farm's versions",
        registry.list_model_versions,
        |number| v1::ListModelVersionsRequest {
            farm: farm(number),
            ..Default::default()
        }
    );
    time_listing!(
        "page of live versions",
        registry.list_model_versions,
        |_| versions(Stage::Live)
    );
    time_listing!(
        "page of refused versions (there are none)",
        registry.list_model_versions,
        |_| versions(Stage::Refused)
    );
    time_listing!("page of jobs", registry.list_jobs, |_| {
        v1::ListJobsRequest::default()
    });
    time_listing!(
        "page of failed jobs (there are none)",
        registry.list_jobs,
        |_| v1::ListJobsRequest {
            state: JobState::Failed.to_wire(),
            ..Default::default()
        }
    );
    time_listing!("page of the status", portfolio.list_farm_statuses, |_| {
        v1::ListFarmStatusesRequest::default()
    });
    time_listing!(
        "page of the audit log",
        portfolio.list_audit_entries,
        |_| v1::ListAuditEntriesRequest::default()
    );
    time_listing!(
        "page of one farm's audit log",
        portfolio.list_audit_entries,
        |number| v1::ListAuditEntriesRequest {
            farm: farm(number),
            ..Default::default()
        }
    );
    Ok(())
}

pub(crate) async fn measure() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let start = Instant::now();
    // The registry needs a detector to answer for the status. This one monitors nothing, since it
    // follows another, empty registry.
    let idle_services = Server::start("all", &folder.path().join("others"), &[])?;
    let detector_url = idle_services.address.to_string();
    let serve = || {
        Server::start(
            "registry",
            folder.path(),
            &["--detector-url", &detector_url],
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
    time_lookups(&server).await?;
    time_listings(&server).await?;
    println!("Peak memory since the restart: {} MiB.", server.peak_mib()?);
    Ok(())
}
