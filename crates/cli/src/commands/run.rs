use std::path::{Path, PathBuf};

use anyhow::Result;
use rotorwatch_domain::{Alarm, Farm, FarmPlan, Policy, Reporting, Severity, counted};
use rotorwatch_report::Planted;
use rotorwatch_scada::Dataset;

use crate::{
    choice::Chosen,
    input::Input,
    output::{self, say},
    platform::Service,
    portfolio,
    remote::Remote,
    replay::Replay,
    results::{self, Folder},
    trial::{self, Ground, Trial},
    watched,
};

#[derive(clap::Args)]
pub(super) struct Run {
    /// Where to put report.html, alarms.csv, predictions.parquet and state/
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-out")]
    out: PathBuf,
    /// A portfolio file that gives the farm's time zone, display names, trip limits, energy price and costs
    #[arg(long, value_name = "FILE")]
    portfolio: Option<PathBuf>,
    #[command(flatten)]
    trial: Trial,
    #[command(flatten)]
    replay: Replay,
    #[command(flatten)]
    input: Input,
}

impl Run {
    pub(super) async fn run(self) -> Result<()> {
        let chosen = self.trial.choice.choose()?;
        let ground = &self.trial.ground;
        let reporting = self
            .portfolio
            .map(|path| portfolio::reporting(&path, &ground.farm))
            .transpose()?;
        let dataset = self.input.read().await?;
        trial::require_signals(&dataset)?;
        let folder = Folder::open(&self.out)?;
        let alarms = whole_job(
            ground,
            &self.replay,
            &chosen,
            reporting,
            dataset,
            folder,
            &|_| None,
        )
        .await?;
        print_alarms(&alarms)?;
        print_whereabouts(&self.out)
    }
}

pub(super) async fn whole_job(
    ground: &Ground,
    replay: &Replay,
    chosen: &Chosen,
    reporting: Option<Reporting>,
    dataset: Dataset,
    folder: Folder,
    planted: &dyn Fn(&[Alarm]) -> Option<Vec<Planted>>,
) -> Result<Vec<Alarm>> {
    watched::print(dataset.summary())?;
    let (alarms, watchlist, notes) =
        trial::on_private_services(&folder.staged("state"), ground.device, async |remote| {
            let (mut trained, job) = if replay.is_asked_for() {
                replay.play(ground, remote, dataset, chosen).await?
            } else {
                ground.train(remote, dataset, chosen).await?
            };
            if let Some(reporting) = reporting {
                trained
                    .summary
                    .notes
                    .extend(portfolio::unused_settings(&reporting, &trained.farm));
                set_reporting(&trained.remote, &trained.farm, reporting).await?;
            }
            trained.remote.catch_up(&trained.farm.id).await?;
            trained.leave_out_lone_rows().await?;
            let (alarms, watchlist) =
                results::write(&trained, &job.spec.recipe, &folder, planted).await?;
            Ok((alarms, watchlist, trained.summary.other_notes()))
        })
        .await?;
    folder.publish()?;
    output::notes(&notes);
    if !watchlist.unpredicted.is_empty() {
        say(watchlist.unpredicted_sentence())?;
    }
    Ok(alarms)
}

/// Changes that part of the farm's policy, and keeps the rest.
async fn set_reporting(remote: &Remote, farm: &Farm, reporting: Reporting) -> Result<()> {
    let Reporting {
        timezone,
        display_names,
        trip_limits,
        energy_price,
        currency,
        costs,
    } = reporting;
    let present = remote.registry.policy(&farm.id).await?;
    let plan = FarmPlan {
        id: farm.id.clone(),
        signals: Vec::new(),
        turbines: Vec::new(),
        alarm_budget: farm.alarm_budget,
        policy: Policy {
            timezone,
            display_names,
            trip_limits,
            energy_price,
            currency,
            costs,
            ..present
        },
    };
    remote.registry.apply(vec![plan], false).await?;
    Ok(())
}

fn print_alarms(alarms: &[Alarm]) -> Result<()> {
    let serious: Vec<&Alarm> = alarms
        .iter()
        .filter(|alarm| alarm.severity > Severity::Info)
        .collect();
    let open = serious.iter().filter(|alarm| alarm.is_open()).count();
    say(format_args!(
        "{} of warning or above, {open} still open; {} for information.",
        counted(serious.len(), "alarm"),
        alarms.len() - serious.len()
    ))?;
    if !serious.is_empty() {
        say("")?;
        output::table(
            super::alarms::HEADER,
            serious.into_iter().map(super::alarms::row),
        )?;
    }
    Ok(())
}

/// As one word for a shell.
fn quoted(word: &str) -> String {
    let is_plain = word
        .chars()
        .all(|letter| letter.is_alphanumeric() || "/._-+:@".contains(letter));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

pub(super) fn print_whereabouts(out: &Path) -> Result<()> {
    // As it was called, since after `cargo run` it is not on the path.
    let program = std::env::args_os()
        .next()
        .unwrap_or_else(|| "rotorwatch".into());
    let [program, state] =
        [program, out.join("state").into()].map(|word| quoted(&word.to_string_lossy()));
    say("")?;
    say(format_args!(
        "Report: {}",
        out.join("report.html").display()
    ))?;
    say("To open the results in the console, run this and go to the address that it prints:")?;
    say(format_args!(
        "  {program} serve --data-dir {state} --console {}",
        Service::Console.default_address()
    ))
}
