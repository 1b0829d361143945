//! The flags that say which farm to evaluate: files, or else a farm that the services have stored.

use std::ffi::OsString;

use anyhow::{Context, Result, bail};
use clap::{
    Arg, ArgMatches, Args, Command, FromArgMatches,
    builder::{Resettable, ValueParser},
    parser::ValueSource,
};
use rotorwatch_domain::FarmId;

use crate::{
    input::{Input, Reading},
    remote::{DEFAULT_FARM, OnFarm, Remote},
};

const FARM_FLAG: &str = "farm";
const DEVICE_FLAG: &str = "device";

pub(crate) enum FarmSource {
    Files(Input),
    Stored(Remote, FarmId),
}

/// The flags of [`Input`] and those of a connection, in a command that has `--farm` and `--device` of its own.
/// This must be the command's first field, because clap removes a flag's value as it fills that flag's field.
///
/// A variable such as `ROTORWATCH_SERVER` is set for all commands at once, and must not bear on an evaluation of files.
/// So the connection's flags are taken as plain text, and are parsed only if there are no files.
pub(crate) struct SourceFlags {
    /// Absent if no file is named.
    input: Option<Input>,
    /// Each as `--flag=value`, for [`OnFarm`].
    stored_farm_flags: Vec<OsString>,
    /// A flag on the command line that belongs to the other kind of source.
    misplaced_flag: Option<String>,
}

fn stored_farm_command() -> Command {
    OnFarm::augment_args(Command::new("rotorwatch").no_binary_name(true))
}

fn connection_flags() -> Vec<Arg> {
    stored_farm_command()
        .get_arguments()
        .filter(|flag| flag.get_id() != FARM_FLAG)
        .cloned()
        .collect()
}

fn flag_ids(flags: impl IntoIterator<Item = Arg>) -> Vec<String> {
    flags
        .into_iter()
        .map(|flag| flag.get_id().to_string())
        .collect()
}

fn long_form(id: &str) -> String {
    format!("--{}", id.replace('_', "-"))
}

impl Args for SourceFlags {
    fn augment_args(command: Command) -> Command {
        let as_text = |flag: Arg| {
            flag.value_parser(ValueParser::os_string())
                .requires(Resettable::<clap::Id>::Reset)
        };
        let optional = |files: Arg| {
            let help = files
                .get_help()
                .map(ToString::to_string)
                .unwrap_or_default();
            files
                .required_unless_present(Resettable::<clap::Id>::Reset)
                .help(format!(
                    "{help}. With none, the farm that the services have stored is taken"
                ))
        };
        Input::augment_args(command)
            .mut_arg("files", optional)
            .args(connection_flags().into_iter().map(as_text))
            .next_help_heading(None)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for SourceFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let has_files = ["files", "events", "assets"]
            .into_iter()
            .any(|id| matches.contains_id(id));
        let mut connection_ids = flag_ids(connection_flags());
        let mut file_ids = flag_ids(
            Reading::augment_args(Command::new(""))
                .get_arguments()
                .cloned(),
        );
        file_ids.push(DEVICE_FLAG.to_owned());
        let misplaced_flag = if has_files {
            &connection_ids
        } else {
            &file_ids
        }
        .iter()
        .find(|id| matches.value_source(id) == Some(ValueSource::CommandLine))
        .map(|id| long_form(id));

        // Unless a farm is named, the only one there is will do.
        let has_default_farm = matches.value_source(FARM_FLAG) == Some(ValueSource::DefaultValue)
            && matches
                .get_raw(FARM_FLAG)
                .into_iter()
                .flatten()
                .all(|name| name == DEFAULT_FARM);
        if !has_default_farm {
            connection_ids.push(FARM_FLAG.to_owned());
        }
        let mut stored_farm_flags = Vec::new();
        for id in &connection_ids {
            for value in matches.get_raw(id).into_iter().flatten() {
                let mut flag = OsString::from(long_form(id) + "=");
                flag.push(value);
                stored_farm_flags.push(flag);
            }
        }
        let input = has_files
            .then(|| Input::from_arg_matches(matches))
            .transpose()?;
        Ok(Self {
            input,
            stored_farm_flags,
            misplaced_flag,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl SourceFlags {
    pub(crate) async fn open(&self) -> Result<FarmSource> {
        match (&self.input, &self.misplaced_flag) {
            (Some(_), Some(flag)) => bail!(
                "{flag} is for a stored farm, and files are evaluated in this process; leave out the files or the flag"
            ),
            (None, Some(flag)) => bail!("{flag} is for files, and none is given"),
            (Some(input), None) => Ok(FarmSource::Files(input.clone())),
            (None, None) => {
                let matches = stored_farm_command().get_matches_from(&self.stored_farm_flags);
                let opened = OnFarm::from_arg_matches(&matches)?.open().await;
                let (remote, farm) =
                    opened.context("no file is given, so a stored farm is looked for")?;
                Ok(FarmSource::Stored(remote, farm))
            }
        }
    }
}
