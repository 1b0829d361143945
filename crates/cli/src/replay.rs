//! Playing a farm's history day by day, so that it retrains as it would have.

use anyhow::Result;
use rotorwatch_domain::{
    Event, FarmPlan, Frame, Job, ModelVersion, Period, Policy, Schedule, Span, Stage, Timestamp,
    Trigger, TurbineId, counted,
};
use rotorwatch_rpc::ModelFilter;
use rotorwatch_scada::Dataset;
use rotorwatch_store::blocking;

use crate::{
    choice::Chosen,
    progress::Bar,
    remote::Remote,
    trial::{Ground, Imported},
};

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Retraining, replayed day by day")]
pub(crate) struct Replay {
    /// Fine-tune again at these times, in UTC, such as '0 0 1 * *' for each month
    #[arg(long, value_name = "CRON")]
    retrain: Option<Schedule>,
    /// Train the farm's model anew at these times
    #[arg(long, value_name = "CRON")]
    pretrain: Option<Schedule>,
    /// Also retrain on new_turbine, replacement or drift; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    trigger: Vec<Trigger>,
}

impl Replay {
    pub(crate) fn is_asked_for(&self) -> bool {
        self.retrain.is_some() || self.pretrain.is_some() || !self.trigger.is_empty()
    }

    /// Gives the first training's job. The services learn of no row or event before its day.
    pub(crate) async fn play(
        &self,
        ground: &Ground,
        remote: Remote,
        mut dataset: Dataset,
        chosen: &Chosen,
    ) -> Result<(Imported, Job)> {
        let (turbines, summary) = blocking(move || {
            let turbines = std::iter::from_fn(|| dataset.next_frame().transpose())
                .collect::<Result<Vec<_>, _>>()?;
            Ok((turbines, dataset.finish()?))
        })
        .await?;
        let farm = &ground.farm;
        remote
            .introduce(
                farm,
                &summary,
                turbines.iter().map(|(id, _)| id.clone()).collect(),
                ground.alarm_budget,
            )
            .await?;
        let mut imported = ground
            .divide(remote.clone(), summary, chosen.recipe.split.train)
            .await?;
        let Period {
            from: start,
            until: end,
        } = imported.monitored;
        send(&imported, &turbines, Period::between(None, Some(start))).await?;
        remote
            .registry
            .check_schedules(Some(farm), Some(start))
            .await?;
        let first = imported.train(chosen).await?;

        let policy = Policy {
            recipe: chosen.recipe.clone(),
            seed: first.spec.seed,
            retrain: self.retrain.clone(),
            pretrain: self.pretrain.clone(),
            triggers: self.trigger.clone(),
            keep_versions: 1000,
            ..Policy::default()
        };
        let plan = FarmPlan {
            id: farm.clone(),
            signals: Vec::new(),
            turbines: Vec::new(),
            alarm_budget: imported.farm.alarm_budget,
            policy,
        };
        remote.registry.apply(vec![plan], false).await?;
        let bar = Bar::new("Replaying");
        let days: Vec<Timestamp> = imported
            .summary
            .days
            .range(start.floor(Span::DAY)..)
            .map(|&day| (day + Span::DAY).min(end))
            .collect();
        let mut reached = start;
        for now in days {
            let last = if now == end { Timestamp::MAX } else { now };
            send(
                &imported,
                &turbines,
                Period::new(std::mem::replace(&mut reached, now), last),
            )
            .await?;
            remote.unseen().catch_up(farm).await?;
            for job in remote
                .registry
                .check_schedules(Some(farm), Some(now))
                .await?
            {
                if let Err(error) = remote.unseen().follow_job(job.id).await {
                    imported
                        .summary
                        .notes
                        .push(format!("The job of {} failed: {error}.", now.date()));
                }
            }
            bar.set((now - start).per(end - start) as f32);
        }
        imported.summary.notes.push(tally(
            &remote
                .registry
                .model_versions(&ModelFilter::of(farm))
                .await?,
        ));
        Ok((imported, first))
    }
}

fn tally(models: &[ModelVersion]) -> String {
    let count = |stages: &[Stage]| {
        models
            .iter()
            .filter(|model| model.version.0 > 1 && stages.contains(&model.stage))
            .count()
    };
    format!(
        "Retraining made {}: {} went live, and the gate refused {}.",
        counted(count(Stage::ALL), "version"),
        count(&[Stage::Live, Stage::Retired]),
        count(&[Stage::Refused])
    )
}

async fn send(imported: &Imported, turbines: &[(TurbineId, Frame)], period: Period) -> Result<()> {
    let Imported {
        remote,
        farm,
        summary,
        ..
    } = imported;
    let events: Vec<Event> = summary
        .events
        .iter()
        .filter(|event| period.contains(event.start))
        .cloned()
        .collect();
    remote.registry.put_events(&farm.id, &events).await?;
    let rows: Vec<_> = turbines
        .iter()
        .map(|(id, rows)| (id.clone(), rows.during(period)))
        .filter(|(_, rows)| !rows.is_empty())
        .collect();
    Ok(remote
        .detector
        .ingest(&farm.id, futures::stream::iter(rows))
        .await
        .map(drop)?)
}
