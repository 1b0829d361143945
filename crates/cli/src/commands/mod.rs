//! The command line.

mod alarms;
mod backup;
mod cluster;
mod compare;
mod corrections;
mod demo;
mod evaluate;
mod events;
mod farms;
mod feed;
mod feeds;
mod import;
mod inspect;
mod jobs;
mod models;
mod notification_flags;
mod notifications;
mod portfolio;
mod predict;
mod recipes;
mod run;
mod serve;
mod shards;
mod signals;
mod status;
mod tokens;
mod train;
mod turbines;
mod webhooks;

use std::{io::Write, path::PathBuf};

use anyhow::Result;
use clap::CommandFactory;

const AFTER_HELP: &str = "\
Start with `rotorwatch demo`, or with `rotorwatch run` on your own files. Each command's --help has examples.

Every long flag can also be set by a variable (--data-dir by ROTORWATCH_DATA_DIR) or in the --config file.";

/// Learns each wind turbine's normal behaviour from SCADA data, and tells early which component is going wrong.
#[derive(clap::Parser)]
#[command(name = "rotorwatch", version, after_help = AFTER_HELP)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// A TOML file of settings, named like the flags
    #[arg(long, value_name = "FILE", global = true, help_heading = "Settings")]
    config: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Do the whole job on a simulated farm with planted faults
    Demo(demo::Demo),
    /// Do the whole job on your files: train, monitor, and write a report
    Run(run::Run),
    /// Show what is understood of files
    Inspect(inspect::Inspect),
    /// Judge accuracy, detection and savings on your own files, a stored farm, or a farm of the CARE to Compare benchmark
    Evaluate(evaluate::Evaluate),
    /// Train several methods on your files or a stored farm, and set them side by side
    Compare(compare::Compare),
    /// The papers' set-ups, to use, copy and edit
    #[command(subcommand)]
    Recipes(recipes::Recipes),
    /// Run the services and the console, or one of them
    Serve(Box<serve::Serve>),
    /// Make the farms, turbines and policies what a portfolio file says
    Apply(portfolio::Apply),
    /// The portfolio at a glance: open alarms, coverage, silent turbines, stale models, failed jobs
    Status(status::Status),
    /// How much of each turbine's and component's last week was charted, and why not the rest
    Coverage(status::CoverageTable),
    /// Send files to the running services
    Import(import::Import),
    /// Keep a farm supplied from a folder, a bucket or an MQTT broker
    Feed(Box<feed::Feed>),
    /// Train a farm's models, and follow the job
    Train(train::Train),
    /// Predict the rows of files with the live models, storing nothing
    Predict(predict::Predict),
    /// The farms
    #[command(subcommand)]
    Farms(farms::Farms),
    /// The turbines, and how their monitoring stands
    #[command(subcommand)]
    Turbines(turbines::Turbines),
    /// The feeds that supply the farms, and how they are doing
    #[command(subcommand)]
    Feeds(feeds::Feeds),
    /// A farm's signals
    #[command(subcommand)]
    Signals(signals::Signals),
    /// A farm's stored rows
    #[command(subcommand)]
    Rows(corrections::Rows),
    /// Withdrawals, renames and merges, and undoing them
    #[command(subcommand)]
    Corrections(corrections::Corrections),
    /// Monitor a farm's history again, however far back
    Replay(corrections::Replay),
    /// The model versions
    #[command(subcommand)]
    Models(models::Models),
    /// The training jobs
    #[command(subcommand)]
    Jobs(jobs::Jobs),
    /// The alarms
    #[command(subcommand)]
    Alarms(alarms::Alarms),
    /// Repairs, failures and status log entries
    #[command(subcommand)]
    Events(events::Events),
    /// Where alarms are posted
    #[command(subcommand)]
    Webhooks(webhooks::Webhooks),
    /// Messages about alarms by mail, Slack and Microsoft Teams
    #[command(subcommand)]
    Notifications(notifications::Notifications),
    /// Retraining by the clock and by trigger
    #[command(subcommand)]
    Schedules(portfolio::Schedules),
    /// Who changed what
    Audit(portfolio::Audit),
    /// Who may call the services
    #[command(subcommand)]
    Tokens(tokens::Tokens),
    /// The detectors that share the farms
    #[command(subcommand)]
    Shards(shards::Shards),
    /// Copy all that the running services keep to a folder or a bucket
    Backup(backup::Backup),
    /// Make a new state from a backup, while no service uses it
    Restore(backup::Restore),
    /// What the Helm chart's hooks run in Kubernetes
    #[command(subcommand)]
    Cluster(cluster::Cluster),
    /// Print the script that completes commands and flags in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
}

impl Cli {
    pub(crate) async fn run(self) -> Result<()> {
        match self.command {
            Command::Demo(command) => command.run().await,
            Command::Run(command) => command.run().await,
            Command::Inspect(command) => command.run().await,
            Command::Evaluate(command) => command.run().await,
            Command::Compare(command) => command.run().await,
            Command::Recipes(command) => command.run(),
            Command::Serve(command) => command.run().await,
            Command::Apply(command) => command.run().await,
            Command::Status(command) => command.run().await,
            Command::Schedules(command) => command.run().await,
            Command::Audit(command) => command.run().await,
            Command::Tokens(command) => command.run().await,
            Command::Shards(command) => command.run().await,
            Command::Backup(command) => command.run().await,
            Command::Restore(command) => command.run().await,
            Command::Import(command) => command.run().await,
            Command::Feed(command) => command.run().await,
            Command::Feeds(command) => command.run().await,
            Command::Train(command) => command.run().await,
            Command::Predict(command) => command.run().await,
            Command::Farms(command) => command.run().await,
            Command::Turbines(command) => command.run().await,
            Command::Coverage(command) => command.run().await,
            Command::Signals(command) => command.run().await,
            Command::Rows(command) => command.run().await,
            Command::Corrections(command) => command.run().await,
            Command::Replay(command) => command.run().await,
            Command::Models(command) => command.run().await,
            Command::Jobs(command) => command.run().await,
            Command::Alarms(command) => command.run().await,
            Command::Events(command) => command.run().await,
            Command::Webhooks(command) => command.run().await,
            Command::Notifications(command) => command.run().await,
            Command::Cluster(command) => command.run().await,
            Command::Completions { shell } => {
                // The generator panics if it cannot write, as on a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "rotorwatch", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}
