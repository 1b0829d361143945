//! `rotorwatch run`: training, monitoring and a report for the user's files. It needs no running
//! services, since [`FarmRun`] starts them in this process.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rotorwatch_domain::{Alarm, Schedule, Severity, Trigger, counted};
use rotorwatch_platform::Service;
use rotorwatch_workflows::{
    portfolio,
    results::{OutputFolder, REPORT_FILE, RunResults, STATE_FOLDER},
    retraining::Retraining,
    run::FarmRun,
};

use super::alarms;
use crate::{
    flags::{InputFlags, RecipeFlags, TrialFlags},
    output::{self, blank_line, say},
    progress::Terminal,
    watchlist,
};

#[derive(clap::Args)]
pub(super) struct Run {
    /// Where to put report.html, alarms.csv, predictions.parquet and state/
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-out")]
    out: PathBuf,
    /// A portfolio file that gives the farm's time zone, display names, trip limits, energy price
    /// and costs
    #[arg(long, value_name = "FILE")]
    portfolio: Option<PathBuf>,
    #[command(flatten)]
    trial: TrialFlags,
    #[command(flatten)]
    recipe: RecipeFlags,
    #[command(flatten)]
    retraining: RetrainingFlags,
    #[command(flatten)]
    input: InputFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Retraining, replayed day by day")]
struct RetrainingFlags {
    /// Fine-tune again at these times, in UTC, such as '0 0 1 * *' for each month
    #[arg(long, value_name = "CRON")]
    retrain: Option<Schedule>,
    /// Train the farm's model from scratch at these times
    #[arg(long, value_name = "CRON")]
    pretrain: Option<Schedule>,
    /// Also retrain on new_turbine, replacement or drift; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    trigger: Vec<Trigger>,
}

impl Run {
    pub(super) async fn run(self) -> Result<()> {
        let trial = self.trial.trial();
        let setup = self.recipe.setup()?;
        let reporting = match &self.portfolio {
            Some(path) => Some(portfolio::read_reporting(path, &trial.farm)?),
            None => None,
        };
        let dataset = self.input.files().read_for_training(&Terminal).await?;

        let farm_run = FarmRun {
            trial,
            setup,
            retraining: Retraining {
                retrain: self.retraining.retrain,
                pretrain: self.retraining.pretrain,
                triggers: self.retraining.trigger,
            },
            reporting,
            planted_faults: None,
            dataset,
            folder: OutputFolder::for_run(&self.out)?,
        };
        let results = execute(farm_run).await?;
        print_alarms(&results.alarms)?;
        print_next_steps(&self.out)
    }
}

/// Prints what will be monitored, does the run, and prints its notes.
pub(super) async fn execute(farm_run: FarmRun) -> Result<RunResults> {
    watchlist::print(farm_run.dataset.summary())?;
    let results = farm_run.execute(Terminal::shared()).await?;

    output::notes(&results.notes);
    if !results.watchlist.unpredicted.is_empty() {
        say(results.watchlist.unpredicted_sentence())?;
    }
    Ok(results)
}

fn print_alarms(alarms: &[Alarm]) -> Result<()> {
    let warnings: Vec<&Alarm> = alarms
        .iter()
        .filter(|alarm| alarm.severity > Severity::Info)
        .collect();
    let open_count = warnings.iter().filter(|alarm| alarm.is_open()).count();
    say(format_args!(
        "{} of warning or above, {open_count} still open; {} for information.",
        counted(warnings.len(), "alarm"),
        alarms.len() - warnings.len()
    ))?;

    if !warnings.is_empty() {
        blank_line()?;
        alarms::print_run_table(&warnings)?;
    }
    Ok(())
}

/// Prints where the report is, and the command that opens the results in the console.
pub(super) fn print_next_steps(output_folder: &Path) -> Result<()> {
    // The program is named as it was called, since after `cargo run` it is not on the path.
    let program = std::env::args_os().next();
    let program = program.unwrap_or_else(|| "rotorwatch".into());
    let report = output_folder.join(REPORT_FILE);
    let state_folder = output_folder.join(STATE_FOLDER);

    blank_line()?;
    say(format_args!("Report: {}", report.display()))?;
    say("To open the results in the console, run this and go to the address that it prints:")?;
    say(format_args!(
        "  {} serve --data-dir {} --console {}",
        shell_quoted(&program.to_string_lossy()),
        shell_quoted(&state_folder.to_string_lossy()),
        Service::Console.default_address()
    ))
}

/// Quotes a word if a shell would otherwise split or expand it.
fn shell_quoted(word: &str) -> String {
    let is_safe = |character: char| character.is_alphanumeric() || "/._-+:@".contains(character);
    if word.chars().all(is_safe) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
