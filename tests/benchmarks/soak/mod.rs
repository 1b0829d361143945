//! A portfolio through more than a simulated year: rows and status events each day, scheduled retraining, compaction,
//! retention, a replay, restarts and kills. It fails if the detector takes too much memory, or if a volume keeps growing.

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

const TRAINING_DAYS: i64 = 45;
const DAYS_BETWEEN_RESTARTS: i64 = 20;
/// Half-way through, all farms are monitored again from this far back, at the same time.
const REPLAYED: Span = Span::days(30);
/// A restart comes this long after a day's rows begin to be sent.
const RESTART_DELAY: Duration = Duration::from_millis(300);
const MOST_DETECTOR_MIB: u64 = 1536;
/// A volume has levelled off if its largest size in the last third is within this factor of that in the middle third.
/// One that grew steadily from nothing would reach 1.5.
const MOST_GROWTH: f64 = 1.25;
/// sled's files grow and shrink in steps, so a small volume may vary by this much besides.
const SLACK_MIB: f64 = 4.0;
const LONGEST_OUTAGE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(crate) struct Soak {
    #[arg(long, default_value_t = 10)]
    farms: usize,
    /// Of each farm
    #[arg(long, default_value_t = 100)]
    turbines: usize,
    /// After the first training
    #[arg(long, default_value_t = 400)]
    days: i64,
}

struct Portfolio {
    farms: Vec<FarmId>,
    simulated: SimulatedFarm,
    registry: Registry,
    detector: Detector,
}

/// Calls again while a service that has been restarted is not yet reachable.
async fn insist<T, F: Future<Output = rotorwatch_domain::Result<T>>>(
    call: impl Fn() -> F,
) -> Result<T> {
    Ok(Retry::default().during_outage(LONGEST_OUTAGE, call).await?)
}

impl Portfolio {
    /// Each farm is retrained once a year, in a month of its own.
    async fn register(&self) -> Result<()> {
        let mut plans = Vec::new();
        for (index, id) in self.farms.iter().enumerate() {
            let policy = Policy {
                retrain: Some(format!("0 0 10 {} *", (index + 5) % 12 + 1).parse()?),
                window_days: 60,
                keep_versions: 1,
                ..Policy::default()
            };
            let signals = self.simulated.signals.clone();
            plans.push(FarmPlan {
                id: id.clone(),
                signals,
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
            insist(|| self.registry.put_events(farm, &events)).await?;
            insist(|| {
                self.detector
                    .ingest(farm, futures::stream::iter(rows.clone()))
            })
            .await?;
            insist(|| async {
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
        let states = insist(|| async {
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

    /// Sets the registry's clock, and waits for the jobs that are then due. Gives their count.
    async fn run_schedules(&self, now: Timestamp) -> Result<usize> {
        let jobs = insist(|| self.registry.check_schedules(None, Some(now))).await?;
        for job in &jobs {
            self.await_job(job.id).await?;
        }
        // Unused artifacts are spared for a day of the wall clock, which never passes here.
        insist(|| self.registry.prune(Some(0), false)).await?;
        Ok(jobs.len())
    }

    /// Fails unless every turbine is monitored up to the last day. Gives the count of alarms.
    async fn require_monitored(&self, turbines: usize, end: Timestamp) -> Result<usize> {
        for farm in &self.farms {
            let statuses = insist(|| self.detector.statuses(farm)).await?;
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

/// `sizes` has one size for each day.
fn require_level(name: &str, sizes: &[f64]) -> Result<()> {
    let largest = |sizes: &[f64]| sizes.iter().copied().fold(0.0, f64::max);
    let third = sizes.len() / 3;
    let middle = largest(&sizes[third..2 * third]);
    let last = largest(&sizes[2 * third..]);
    println!(
        "The {name}'s volume: at most {middle:.1} MiB in the middle third, and {last:.1} MiB in the last."
    );
    ensure!(
        last <= MOST_GROWTH * middle + SLACK_MIB,
        "the {name}'s volume keeps growing"
    );
    Ok(())
}

pub(crate) async fn measure(soak: Soak) -> Result<()> {
    let began = Instant::now();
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
                insist(|| portfolio.detector.replay(farm, Some(midnight - REPLAYED))).await?;
            }
        }
        let restarting = async {
            if day % DAYS_BETWEEN_RESTARTS == 0 {
                tokio::time::sleep(RESTART_DELAY).await;
                let is_clean = day % (2 * DAYS_BETWEEN_RESTARTS) == 0;
                services.detector.restart(is_clean)?;
                services.registry.restart(is_clean)?;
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
                began.elapsed().as_secs(),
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
        began.elapsed().as_secs()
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
        detector_peak < MOST_DETECTOR_MIB,
        "the detector took {detector_peak} MiB"
    );
    require_level("detector", &detector_volumes)?;
    require_level("registry", &registry_volumes)
}
