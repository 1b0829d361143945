//! The commands. Each has a module with its flags, its calls and its output.

mod alarms;
mod apply;
mod audit;
mod backup;
mod cluster;
mod compare;
mod corrections;
mod coverage;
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
mod notifications;
mod predict;
mod recipes;
mod replay;
mod rows;
mod run;
mod schedules;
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
Start with `rotorwatch demo`, or with `rotorwatch run` on your own files. \
Each command's --help has examples.

Every long flag can also be set by a variable (--data-dir by ROTORWATCH_DATA_DIR) \
or in the --config file.";

/// Learns each wind turbine's normal behaviour from SCADA data, and warns early which component is
/// going wrong.
#[derive(clap::Parser)]
#[command(name = "rotorwatch", version, after_help = AFTER_HELP)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// A TOML file of settings, named like the flags
    // Nothing reads this field: `settings::parse` finds the file before clap runs.
    #[arg(long, value_name = "FILE", global = true, help_heading = "Settings")]
    config: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Train, monitor and write a report for a simulated farm with planted faults
    Demo(demo::Demo),
    /// Train, monitor and write a report for your files
    Run(run::Run),
    /// Show how files are understood
    Inspect(inspect::Inspect),
    /// Measure accuracy, detection and savings on your files, a stored farm, or a farm of the CARE
    /// to Compare benchmark
    Evaluate(evaluate::Evaluate),
    /// Train several methods on your files or a stored farm, and compare them side by side
    Compare(compare::Compare),
    /// List and show the papers' set-ups, to use, copy and edit
    #[command(subcommand)]
    Recipes(recipes::Recipes),
    /// Run the services and the console, or one of them
    Serve(Box<serve::Serve>),
    /// Make the farms, turbines and policies match a portfolio file
    Apply(apply::Apply),
    /// Show each farm's open alarms, coverage, silent turbines, stale models and failed jobs
    Status(status::Status),
    /// Show how much of each turbine's and component's last week was charted, and why the rest
    /// was not
    Coverage(coverage::ShowCoverage),
    /// Send files to the running services
    Import(import::Import),
    /// Keep sending a farm's new data from a folder, a bucket or an MQTT broker
    Feed(Box<feed::Feed>),
    /// Train a farm's models, and follow the job
    Train(train::Train),
    /// Predict the rows of files with the live models, storing nothing
    Predict(predict::Predict),
    /// List, change and delete farms, and show their losses and track record
    #[command(subcommand)]
    Farms(farms::Farms),
    /// List, rename, merge and retire turbines
    #[command(subcommand)]
    Turbines(turbines::Turbines),
    /// List and delete the feeds that supply the farms
    #[command(subcommand)]
    Feeds(feeds::Feeds),
    /// List, rename and merge a farm's signals
    #[command(subcommand)]
    Signals(signals::Signals),
    /// Withdraw a farm's stored rows
    #[command(subcommand)]
    Rows(rows::Rows),
    /// List and undo withdrawals, renames and merges
    #[command(subcommand)]
    Corrections(corrections::Corrections),
    /// Monitor a farm's history again, however far back
    Replay(replay::Replay),
    /// List, promote, roll back and prune model versions
    #[command(subcommand)]
    Models(models::Models),
    /// List, follow and cancel training and evaluation jobs
    #[command(subcommand)]
    Jobs(jobs::Jobs),
    /// List, follow and act on alarms
    #[command(subcommand)]
    Alarms(alarms::Alarms),
    /// Log, list and correct repairs, failures and status log entries
    #[command(subcommand)]
    Events(events::Events),
    /// Manage the URLs that alarms are posted to
    #[command(subcommand)]
    Webhooks(webhooks::Webhooks),
    /// Manage messages about alarms by mail, Slack and Microsoft Teams
    #[command(subcommand)]
    Notifications(notifications::Notifications),
    /// Submit the retraining that is due by schedule or trigger
    #[command(subcommand)]
    Schedules(schedules::Schedules),
    /// Show who changed what
    Audit(audit::Audit),
    /// Manage the tokens for calling the services
    #[command(subcommand)]
    Tokens(tokens::Tokens),
    /// List the detectors that share the farms, and move farms between them
    #[command(subcommand)]
    Shards(shards::Shards),
    /// Back up the running services to a folder or a bucket
    Backup(backup::Backup),
    /// Restore a backup into a new state, while no service uses that state
    Restore(backup::Restore),
    /// Run the Helm chart's hooks in Kubernetes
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
            Command::Completions { shell } => print_completions(shell),
        }
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    // The generator panics if it cannot write, as on a closed pipe, so it writes to a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "rotorwatch", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
