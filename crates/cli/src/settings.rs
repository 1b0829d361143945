//! Every long flag can also be set by a `ROTORWATCH_*` variable or in a TOML file. A flag overrides
//! a variable, and a variable overrides the file.
//!
//! In the file, a key at the top applies to every command that has that flag. A key in a table such
//! as `[serve]` or `[alarms.list]` applies only to that command and its subcommands.

use std::{ffi::OsString, path::PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Arg, Command, Parser};
use rotorwatch_domain::read_toml;
use toml::{Table, Value};

use crate::examples;

/// Parses the process's arguments, with its variables and any settings file.
pub(crate) fn parse<T: Parser>() -> Result<T> {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let mut command = with_variables(examples::add(T::command(), "rotorwatch"));

    if let Some(path) = settings_path(&arguments) {
        let text = std::fs::read_to_string(&path).with_context(|| path.display().to_string())?;
        let table: Table = read_toml(&text).map_err(|error| error.in_file(&path))?;
        check_keys(&command, &table).with_context(|| path.display().to_string())?;
        command = with_defaults(command, &table, Table::new());
    }
    Ok(T::from_arg_matches(&command.get_matches_from(arguments))?)
}

/// Finds `--config` without clap, since the file gives the defaults that clap parses with.
fn settings_path(arguments: &[OsString]) -> Option<PathBuf> {
    if let Some(pair) = arguments.windows(2).find(|pair| pair[0] == "--config") {
        return Some(PathBuf::from(&pair[1]));
    }
    let mut texts = arguments.iter().filter_map(|argument| argument.to_str());
    if let Some(path) = texts.find_map(|text| text.strip_prefix("--config=")) {
        return Some(PathBuf::from(path));
    }
    std::env::var_os("ROTORWATCH_CONFIG").map(PathBuf::from)
}

/// Lets a variable set each long flag of the command and its subcommands.
fn with_variables(command: Command) -> Command {
    let with_variable = |flag: Arg| {
        let Some(long) = flag.get_long() else {
            return flag;
        };
        let variable = format!("ROTORWATCH_{}", long.to_uppercase().replace('-', "_"));
        flag.env(variable).hide_env(true)
    };
    command
        .mut_args(with_variable)
        .mut_subcommands(with_variables)
}

/// A key may have underscores where its flag has hyphens.
fn flag_name(key: &str) -> String {
    key.replace('_', "-")
}

/// Whether the command or any subcommand has this long flag.
fn has_flag(command: &Command, long: &str) -> bool {
    let mut flags = command.get_arguments();
    let mut subcommands = command.get_subcommands();
    flags.any(|flag| flag.get_long() == Some(long))
        || subcommands.any(|subcommand| has_flag(subcommand, long))
}

/// Fails on a table that names no subcommand, and on a key that names no flag.
fn check_keys(command: &Command, table: &Table) -> Result<()> {
    for (key, value) in table {
        if let Value::Table(subtable) = value {
            let Some(subcommand) = command.find_subcommand(key) else {
                bail!("`{}` has no command {key:?}", command.get_name());
            };
            check_keys(subcommand, subtable)?;
        } else if !has_flag(command, &flag_name(key)) {
            bail!("unknown setting {key:?}; settings are named like the flags that `--help` lists");
        }
    }
    Ok(())
}

/// Makes the settings the defaults of the flags. `table` is the command's table in the file, and
/// its keys override those that are `inherited` from the enclosing tables.
fn with_defaults(command: Command, table: &Table, inherited: Table) -> Command {
    let mut settings = inherited;
    for (key, value) in table {
        if !value.is_table() {
            settings.insert(flag_name(key), value.clone());
        }
    }

    let no_settings = Table::new();
    command
        .mut_args(|flag| with_default(flag, &settings))
        .mut_subcommands(|subcommand| {
            let subtable = table.get(subcommand.get_name()).and_then(Value::as_table);
            let subtable = subtable.unwrap_or(&no_settings);
            with_defaults(subcommand, subtable, settings.clone())
        })
}

fn with_default(flag: Arg, settings: &Table) -> Arg {
    match flag.get_long().and_then(|long| settings.get(long)) {
        None => flag,
        Some(Value::Array(values)) => flag
            .required(false)
            .default_values(values.iter().map(as_argument)),
        Some(value) => flag
            .required(false)
            .default_value(as_argument(value))
            .hide_default_value(true),
    }
}

/// A TOML value as it would be typed after its flag.
fn as_argument(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
