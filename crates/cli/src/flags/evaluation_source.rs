//! The flags that say what to evaluate: files, or else a farm that the services have stored.

use std::ffi::OsString;

use anyhow::{Context, Result, bail};
use clap::{
    Arg, ArgMatches, Args, Command, FromArgMatches,
    builder::{Resettable, ValueParser},
    parser::ValueSource,
};
use rotorwatch_domain::FarmId;
use rotorwatch_workflows::{DEFAULT_FARM, Remote, input::InputFiles};

use super::{FarmFlags, InputFlags, ReadingFlags};

const FARM_FLAG: &str = "farm";
const DEVICE_FLAG: &str = "device";
/// The arguments of [`InputFlags`] that name files.
const FILE_ARGUMENTS: [&str; 3] = ["files", "events", "assets"];

pub(crate) enum EvaluationSource {
    Files(Box<InputFiles>),
    Stored(Box<Remote>, FarmId),
}

/// The flags of [`InputFlags`] and those of a connection, for a command that defines `--farm` and
/// `--device` itself. This must be the command's first field, because clap removes a flag's value
/// as it fills that flag's field.
///
/// A variable such as `ROTORWATCH_SERVER` is set for all commands at once, and must not affect an
/// evaluation of files. So the connection's flags are taken as plain text, and are parsed only if
/// there are no files.
pub(crate) struct EvaluationSourceFlags {
    /// `None` if no file is named.
    input: Option<InputFlags>,
    /// The arguments for [`FarmFlags`], each written as `--flag=value`.
    stored_farm_arguments: Vec<OsString>,
    /// A flag on the command line that belongs to the other kind of source.
    misplaced_flag: Option<String>,
}

impl EvaluationSourceFlags {
    pub(crate) async fn open(&self) -> Result<EvaluationSource> {
        match (&self.input, &self.misplaced_flag) {
            (Some(_), Some(flag)) => bail!(
                "{flag} is for a stored farm, and files are evaluated in this process; \
                 leave out the files or the flag"
            ),
            (None, Some(flag)) => bail!("{flag} is for files, and none is given"),
            (Some(input), None) => Ok(EvaluationSource::Files(Box::new(input.files()))),
            (None, None) => {
                let matches = stored_farm_command().get_matches_from(&self.stored_farm_arguments);
                let (remote, farm) = FarmFlags::from_arg_matches(&matches)?
                    .open()
                    .await
                    .context("no file is given, so a stored farm is looked for")?;
                Ok(EvaluationSource::Stored(Box::new(remote), farm))
            }
        }
    }
}

impl Args for EvaluationSourceFlags {
    fn augment_args(command: Command) -> Command {
        InputFlags::augment_args(command)
            .mut_arg("files", make_files_optional)
            .args(connection_flags().into_iter().map(accept_any_text))
            .next_help_heading(None)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for EvaluationSourceFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let has_files = FILE_ARGUMENTS.iter().any(|id| matches.contains_id(id));
        let inapplicable_ids = if has_files {
            connection_flag_ids()
        } else {
            file_flag_ids()
        };
        let misplaced_flag = inapplicable_ids
            .iter()
            .find(|id| matches.value_source(id) == Some(ValueSource::CommandLine))
            .map(|id| long_form(id));

        let input = has_files.then(|| InputFlags::from_arg_matches(matches));
        Ok(Self {
            input: input.transpose()?,
            stored_farm_arguments: stored_farm_arguments(matches),
            misplaced_flag,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// A command that has only the flags of [`FarmFlags`].
fn stored_farm_command() -> Command {
    FarmFlags::augment_args(Command::new("rotorwatch").no_binary_name(true))
}

fn connection_flags() -> Vec<Arg> {
    stored_farm_command()
        .get_arguments()
        .filter(|flag| flag.get_id() != FARM_FLAG)
        .cloned()
        .collect()
}

fn connection_flag_ids() -> Vec<String> {
    connection_flags().iter().map(flag_id).collect()
}

/// The ids of the flags that apply only to files.
fn file_flag_ids() -> Vec<String> {
    let reading = ReadingFlags::augment_args(Command::new(""));
    let mut ids: Vec<String> = reading.get_arguments().map(flag_id).collect();
    ids.push(DEVICE_FLAG.to_owned());
    ids
}

fn flag_id(flag: &Arg) -> String {
    flag.get_id().to_string()
}

fn long_form(id: &str) -> String {
    format!("--{}", id.replace('_', "-"))
}

fn make_files_optional(files: Arg) -> Arg {
    let help = files.get_help().map(ToString::to_string);
    let help = help.unwrap_or_default();
    files
        .required_unless_present(Resettable::<clap::Id>::Reset)
        .help(format!("{help}. With no files, a stored farm is used"))
}

/// Removes a flag's parser and its requirements, so that no value of it is refused.
fn accept_any_text(flag: Arg) -> Arg {
    flag.value_parser(ValueParser::os_string())
        .requires(Resettable::<clap::Id>::Reset)
}

fn stored_farm_arguments(matches: &ArgMatches) -> Vec<OsString> {
    // Without `--farm`, `FarmFlags` picks the only farm there is.
    let mut ids = connection_flag_ids();
    if is_farm_named(matches) {
        ids.push(FARM_FLAG.to_owned());
    }

    let mut arguments = Vec::new();
    for id in &ids {
        for value in matches.get_raw(id).into_iter().flatten() {
            let mut argument = OsString::from(long_form(id) + "=");
            argument.push(value);
            arguments.push(argument);
        }
    }
    arguments
}

/// Whether the user named a farm. A name from the settings file reaches clap as a default value.
fn is_farm_named(matches: &ArgMatches) -> bool {
    let is_default_value = matches.value_source(FARM_FLAG) == Some(ValueSource::DefaultValue);
    let mut names = matches.get_raw(FARM_FLAG).into_iter().flatten();
    !is_default_value || names.any(|name| name != DEFAULT_FARM)
}
