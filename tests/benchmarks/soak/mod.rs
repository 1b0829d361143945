//! Runs a portfolio through more than a simulated year: rows and status events each day, scheduled
//! retraining, compaction, retention, a replay, restarts and kills. It fails if the detector takes
//! too much memory, or if a volume keeps growing.

mod farm;
mod services;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, Detector, Registry, Retry};

use self::{
    farm::{SIGNALS, SimulatedFarm},
    services::{Services, size_mib},
};
use crate::process::Shutdown;

const TRAINING_DAYS: i64 = 45;
const DAYS_BETWEEN_RESTARTS: i64 = 20;
/// Half-way through the soak, all farms replay this much of their history at the same time.
const REPLAY_SPAN: Span = Span::days(30);
/// A restart comes this long after a day's rows begin to be sent.
const RESTART_DELAY: Duration = Duration::from_millis(300);
const MAX_DETECTOR_MIB: u64 = 1536;
/// A volume has levelled off if its largest size in the last third of the soak is within this
/// factor of its largest in the middle third. Steady growth from nothing would give 1.5.
const MAX_GROWTH: f64 = 1.25;
/// Growth that is allowed on top of `MAX_GROWTH`, because sled's files grow and shrink in steps.
const SLACK_MIB: f64 = 4.0;
const LONGEST_OUTAGE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(crate) struct Soak {
    #[arg(long, default_value_t = 10)]
    farms: usize,
    /// Turbines in each farm
    #[arg(long, default_value_t = 100)]
    turbines: usize,
    /// Days to monitor after the first training
    #[arg(long, default_value_t = 400)]
    days: i64,
}

struct Portfolio {
    farms: Vec<FarmId>,
    simulated: SimulatedFarm,
    registry: Registry,
    detector: Detector,
}

/// Retries a call while a restarted service is not yet reachable.
async fn with_retries<T, F: Future<Output = rotorwatch_domain::Result<T>>>(
    call: impl Fn() -> F,
) -> Result<T> {
    Ok(Retry::default().during_outage(LONGEST_OUTAGE, call).await?)
}

impl Portfolio {
    /// Registers the farms. Each is retrained once a year, in the month after the previous farm.
    async fn register(&self) -> Result<()> {
        let mut plans = Vec::new();
        for (index, id) in self.farms.iter().enumerate() {
            let policy = Policy {
                retrain: Some(format!("0 0 10 {} *", (index + 5) % 12 + 1).parse()?),
                window_days: 60,
                keep_versions: 1,
                ..Policy::default()
            };
            plans.push(FarmPlan {
                id: id.clone(),
                signals: self.simulated.signals.clone(),
                turbines: Vec::new(),
                alarm_budget: 2.0,
                policy,
            });
        }
        self.registry.apply(plans, false).await?;
        Ok(())
    }

    /// Sends all farms a day's events and rows at once, and waits until they are monitored.
    async fn play_day(&self, midnight: Timestamp) -> Result<()> {
        let events = self.simulated.events(midnight);
        let play_farm = async |(seed, farm): (u64, &FarmId)| {
            let rows = self
                .simulated
                .rows(Period::new(midnight, midnight + Span::DAY), seed)?;
            with_retries(|| self.registry.put_events(farm, &events)).await?;
            with_retries(|| {
                self.detector
                    .ingest(farm, futures::stream::iter(rows.clone()))
            })
            .await?;
            with_retries(|| async {
                self.detector
                    .catch_up(farm)
                    .await?
                    .try_collect::<Vec<f32>>()
                    .await
            })
            .await?;
            anyhow::Ok(())
        };
        futures::stream::iter((0..).zip(&self.farms))
            .map(play_farm)
            .buffer_unordered(self.farms.len())
            .try_collect()
            .await
    }

    async fn await_job(&self, job: JobId) -> Result<()> {
        let states = with_retries(|| async {
            self.registry
                .watch_job(job)
                .await?
                .try_collect::<Vec<Job>>()
                .await
        })
        .await?;
        let job = states.last().context("the job has no state")?;
        ensure!(
            job.state == JobState::Succeeded,
            "a job of {} failed: {:?}",
            job.spec.farm,
            job.error
        );
        Ok(())
    }

    /// Sets the registry's clock, waits for the jobs that are then due, and returns their count.
    async fn run_schedules(&self, now: Timestamp) -> Result<usize> {
        let jobs = with_retries(|| self.registry.check_schedules(None, Some(now))).await?;
        for job in &jobs {
            self.await_job(job.id).await?;
        }
        // By default an unused artifact is kept for a day of the wall clock, which never passes
        // here. So prune with no grace period.
        with_retries(|| self.registry.prune(Some(0), false)).await?;
        Ok(jobs.len())
    }

    /// Fails unless every turbine is monitored up to the last day. Returns the count of alarms.
    async fn require_monitored(&self, turbines: usize, end: Timestamp) -> Result<usize> {
        for farm in &self.farms {
            let statuses = with_retries(|| self.detector.statuses(farm)).await?;
            let up_to_date = statuses
                .iter()
                .filter(|status| status.last_row >= Some(end - Span::DAY))
                .count();
            ensure!(
                up_to_date == turbines,
                "{farm}: {up_to_date} of {turbines} turbines are monitored"
            );
        }
        Ok(self.detector.alarms(&AlarmFilter::default()).await?.len())
    }
}

/// Fails unless a volume has levelled off. `sizes` has its size in MiB after each day.
fn require_levelled_off(name: &str, sizes: &[f64]) -> Result<()> {
    let largest = |sizes: &[f64]| sizes.iter().copied().fold(0.0, f64::max);
    let third = sizes.len() / 3;
    let middle = largest(&sizes[third..2 * third]);
    let last = largest(&sizes[2 * third..]);
    println!(
        "The {name}'s volume: at most {middle:.1} MiB in the middle third, and {last:.1} MiB in the last."
    );
    ensure!(
        last <= MAX_GROWTH * middle + SLACK_MIB,
        "the {name}'s volume keeps growing"
    );
    Ok(())
}

pub(crate) async fn measure(soak: Soak) -> Result<()> {
    let started_at = Instant::now();
    let start: Timestamp = "2024-03-01".parse()?;
    let monitored = Period::new(
        start + Span::days(TRAINING_DAYS),
        start + Span::days(TRAINING_DAYS + soak.days),
    );

    let folder = tempfile::tempdir()?;
    let mut services = Services::start(folder.path())?;
    let portfolio = Portfolio {
        farms: (0..soak.farms)
            .map(|index| format!("Farm {index}").parse())
            .collect::<Result<_, _>>()?,
        simulated: SimulatedFarm::new(soak.turbines, start, monitored)?,
        registry: services.registry.server.registry()?,
        detector: services.detector.server.detector()?,
    };
    println!(
        "{} farms of {} simulated turbines with {SIGNALS} signals.",
        soak.farms, soak.turbines
    );

    portfolio.run_schedules(monitored.from).await?;
    portfolio.register().await?;
    for day in 0..TRAINING_DAYS {
        portfolio.play_day(start + Span::days(day)).await?;
    }
    for farm in &portfolio.farms {
        let job = portfolio
            .registry
            .create_job(JobSpec::new(farm.clone(), Recipe::default()), None)
            .await?;
        portfolio.await_job(job.id).await?;
    }

    println!(
        "Day  Seconds  Peak MiB of the detector  MiB of its volume  Of the registry's  Of the objects"
    );
    let mut detector_volumes = Vec::new();
    let mut registry_volumes = Vec::new();
    let mut scheduled_jobs = 0;
    for day in 1..=soak.days {
        let midnight = monitored.from + Span::days(day - 1);
        if day == soak.days / 2 + 1 {
            for farm in &portfolio.farms {
                with_retries(|| {
                    portfolio
                        .detector
                        .replay(farm, Some(midnight - REPLAY_SPAN))
                })
                .await?;
            }
        }

        let restarting = async {
            if day % DAYS_BETWEEN_RESTARTS == 0 {
                tokio::time::sleep(RESTART_DELAY).await;
                // Kills and clean shutdowns alternate.
                let shutdown = if day % (2 * DAYS_BETWEEN_RESTARTS) == 0 {
                    Shutdown::Clean
                } else {
                    Shutdown::Kill
                };
                services.detector.restart(shutdown)?;
                services.registry.restart(shutdown)?;
            }
            anyhow::Ok(())
        };
        tokio::try_join!(portfolio.play_day(midnight), restarting)?;
        scheduled_jobs += portfolio.run_schedules(midnight + Span::DAY).await?;

        detector_volumes.push(services.detector.volume_mib());
        registry_volumes.push(services.registry.volume_mib());
        if day % DAYS_BETWEEN_RESTARTS == 0 {
            println!(
                "{day:3}  {:7}  {:24}  {:17.1}  {:17.1}  {:14.0}",
                started_at.elapsed().as_secs(),
                services.detector.peak_mib()?,
                services.detector.volume_mib(),
                services.registry.volume_mib(),
                size_mib(&folder.path().join("objects"))
            );
        }
    }

    let alarms = portfolio
        .require_monitored(soak.turbines, monitored.until)
        .await?;
    println!(
        "{scheduled_jobs} scheduled jobs and {alarms} alarms, in {} s.",
        started_at.elapsed().as_secs()
    );
    let detector_peak = services.detector.peak_mib()?;
    println!(
        "Peak MiB: detector {detector_peak}, registry {}, inference {}, trainer {}.",
        services.registry.peak_mib()?,
        services.inference.peak_mib()?,
        services.trainer.peak_mib()?
    );

    ensure!(
        scheduled_jobs > 0 && alarms > 0,
        "the soak is too short to retrain a farm and to raise an alarm"
    );
    ensure!(
        detector_peak < MAX_DETECTOR_MIB,
        "the detector took {detector_peak} MiB"
    );
    require_levelled_off("detector", &detector_volumes)?;
    require_levelled_off("registry", &registry_volumes)
}
