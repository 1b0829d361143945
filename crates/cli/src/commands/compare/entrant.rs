//! Training one recipe, and putting it through the trials.

use std::time::Instant;

use anyhow::Result;
use rotorwatch_detect::MonitoredWindow;
use rotorwatch_domain::{Alarm, AlarmStep, Component, Forecast, JobSpec, Period, Span, TurbineId, stats};
use rotorwatch_evaluate::{Fault, Misalignment, Verdicts};
use rotorwatch_report::Standing;

use crate::{
    bench::{Bench, Injection},
    choice::Chosen,
    trial::Imported,
};

#[derive(clap::Args)]
pub(super) struct Trials {
    /// How many times to monitor again with injected faults
    #[arg(long, value_name = "N", default_value_t = 1)]
    rounds: u8,
    #[command(flatten)]
    injection: Injection,
    /// How far off the wind a nacelle is stuck in the yaw trials; 0 for none
    #[arg(long, value_name = "DEGREES", default_value_t = 25, value_parser = clap::value_parser!(u8).range(0..=80))]
    yaw_degrees: u8,
    /// In those trials, keep the rotor's speed as it was, instead of slowing it with the power
    #[arg(long)]
    yaw_keeps_speed: bool,
}

pub(super) struct Entrant {
    /// Without its accuracy, which waits for the rows that all entrants have in common.
    pub(super) standing: Standing,
    pub(super) forecasts: Vec<(TurbineId, Forecast)>,
}

fn median(spans: impl Iterator<Item = Span>, unit: Span) -> Option<f64> {
    Some(f64::from(stats::median(spans.map(|span| span.per(unit) as f32)))).filter(|median| !median.is_nan())
}

/// For how long an alarm stood as a warning or worse, up to the end of `period`.
fn standing_time(alarm: &Alarm, period: Period) -> f64 {
    let ends = alarm.history.iter().skip(1).map(|change| change.at).chain([period.until]);
    let spells = alarm
        .history
        .iter()
        .zip(ends)
        .filter(|(change, _)| change.step != AlarmStep::Cleared && alarm.is_warning());
    spells.map(|(change, end)| (end - change.at).per(Span::YEAR)).sum()
}

impl Entrant {
    /// Also gives the training's notes.
    pub(super) async fn measure(
        name: &str,
        chosen: &Chosen,
        imported: &Imported,
        trials: &Trials,
    ) -> Result<(Self, Vec<String>)> {
        let Imported { remote, farm, summary, training, monitored } = imported;
        let (spec, started) = (chosen.job(remote, &farm.id, *training).await?, Instant::now());
        let job = remote
            .follow_job(remote.registry.create_job(JobSpec { hold: true, ..spec }, None).await?.id)
            .await?;
        let training_seconds = started.elapsed().as_secs_f64();

        let bench = Bench::new(imported, job.id).await?;
        let clean = bench.monitor(bench.predict(&|_, _| ()).await?, farm.alarm_budget);
        let verdicts = Verdicts::new(
            &clean.alarms,
            &summary.events,
            *monitored,
            Span::days(trials.injection.notice_days),
        );
        let watched = bench.components();
        let mut delays = Vec::new();
        for round in 0..trials.rounds {
            let turbines: Vec<TurbineId> =
                summary.turbines.iter().map(|turbine| turbine.id.clone()).collect();
            let faults = Fault::plan(
                &farm.signals,
                &turbines,
                &summary.events,
                *monitored,
                trials.injection.sizes(),
                round.into(),
            );
            let alarms = bench.monitor(bench.predict_with(&faults).await?, farm.alarm_budget).alarms;
            let own =
                faults.iter().filter(|fault| watched.contains(&fault.component) && bench.can_show(fault));
            delays.extend(own.map(|fault| fault.delay(&alarms, &clean.alarms)));
        }
        let yaw = match trials.yaw_degrees > 0 && watched.contains(&Component::performance()) {
            true => yaw_delays(&bench, &clean, trials).await?,
            false => Vec::new(),
        };

        let years = bench.turbine_years();
        let on_watched = clean.alarms.iter().filter(|alarm| watched.contains(&alarm.component));
        let standing = Standing {
            name: name.to_owned(),
            model: chosen.recipe.model.name.clone(),
            detector: chosen.recipe.detector.name.clone(),
            faults: delays.len(),
            faults_found: delays.iter().flatten().count(),
            median_delay_days: median(delays.into_iter().flatten(), Span::DAY),
            yaw_faults: yaw.len(),
            yaw_faults_found: yaw.iter().flatten().count(),
            median_yaw_minutes: median(yaw.into_iter().flatten(), Span::seconds(60)),
            failures: verdicts.failures.len(),
            failures_warned: verdicts.failures.iter().filter(|failure| failure.notice_days.is_some()).count(),
            unexplained_per_turbine_year: verdicts.unexplained.len() as f64 / years,
            share_alarmed: (0.0 + on_watched.map(|alarm| standing_time(alarm, *monitored)).sum::<f64>())
                / (years * watched.len() as f64),
            training_seconds,
            bytes_per_turbine: bench.mean_artifact_bytes(),
            ..Standing::default()
        };
        Ok((
            Self {
                standing,
                forecasts: clean.scores.into_iter().map(|(id, scores)| (id, scores.forecast)).collect(),
            },
            job.notes,
        ))
    }
}

/// For each stuck nacelle that can be judged, how long it took to show.
async fn yaw_delays(
    bench: &Bench<'_>,
    clean: &MonitoredWindow,
    trials: &Trials,
) -> Result<Vec<Option<Span>>> {
    let farm = &bench.imported.farm;
    let fault = Misalignment {
        period: bench.imported.monitored,
        degrees: trials.yaw_degrees.into(),
        slows_rotor: !trials.yaw_keeps_speed,
    };
    let faulty =
        bench.monitor(bench.predict(&|_, rows| fault.apply(&farm.signals, rows)).await?, farm.alarm_budget);
    Ok(clean
        .scores
        .iter()
        .zip(&faulty.scores)
        .flat_map(|((_, clean), (_, faulty))| fault.delays(faulty, clean))
        .collect())
}
