//! Every long flag can also be set by a `ROTORWATCH_*` variable or in a TOML file. A flag beats a variable, and a
//! variable beats the file.
//!
//! In the file, a key at the top applies to every command that has that flag, and one in a table such as `[serve]`
//! or `[alarms.list]` to that command alone.

use std::{ffi::OsString, path::PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Command, Parser};
use toml::{Table, Value};

pub(crate) fn parse<T: Parser>() -> Result<T> {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    let mut command = with_variables(crate::examples::add(T::command(), "rotorwatch"));
    if let Some(path) = file_named(&arguments) {
        let text = std::fs::read_to_string(&path).with_context(|| path.display().to_string())?;
        let table: Table =
            rotorwatch_domain::read_toml(&text).map_err(|error| error.in_file(&path))?;
        check(&command, &table).with_context(|| path.display().to_string())?;
        command = with_defaults(command, &table, Table::new());
    }
    Ok(T::from_arg_matches(&command.get_matches_from(arguments))?)
}

/// The file must be read before the flags are, since it gives their defaults.
fn file_named(arguments: &[OsString]) -> Option<PathBuf> {
    let separate = arguments
        .windows(2)
        .find(|pair| pair[0] == "--config")
        .map(|pair| pair[1].clone());
    let joined = || {
        arguments.iter().find_map(|argument| {
            argument
                .to_str()?
                .strip_prefix("--config=")
                .map(OsString::from)
        })
    };
    separate
        .or_else(joined)
        .or_else(|| std::env::var_os("ROTORWATCH_CONFIG"))
        .map(PathBuf::from)
}

fn with_variables(command: Command) -> Command {
    let command = command.mut_args(|flag| {
        match flag
            .get_long()
            .map(|long| long.to_uppercase().replace('-', "_"))
        {
            Some(name) => flag.env(format!("ROTORWATCH_{name}")).hide_env(true),
            None => flag,
        }
    });
    command.mut_subcommands(with_variables)
}

fn has_flag(command: &Command, key: &str) -> bool {
    let own = command
        .get_arguments()
        .any(|flag| flag.get_long() == Some(&key.replace('_', "-")));
    own || command.get_subcommands().any(|inner| has_flag(inner, key))
}

fn check(command: &Command, table: &Table) -> Result<()> {
    for (key, value) in table {
        match (value, command.find_subcommand(key)) {
            (Value::Table(inner), Some(subcommand)) => check(subcommand, inner)?,
            (Value::Table(_), None) => bail!("`{}` has no command {key:?}", command.get_name()),
            _ if has_flag(command, key) => {}
            _ => bail!(
                "unknown setting {key:?}; settings are named like the flags that `--help` lists"
            ),
        }
    }
    Ok(())
}

fn with_defaults(command: Command, table: &Table, mut settings: Table) -> Command {
    settings.extend(
        table
            .iter()
            .filter(|(_, value)| !value.is_table())
            .map(|(key, value)| (key.replace('_', "-"), value.clone())),
    );
    let text = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let command =
        command.mut_args(
            |flag| match flag.get_long().and_then(|long| settings.get(long)) {
                Some(Value::Array(values)) => {
                    flag.required(false).default_values(values.iter().map(text))
                }
                Some(value) => flag
                    .required(false)
                    .default_value(text(value))
                    .hide_default_value(true),
                None => flag,
            },
        );
    command.mut_subcommands(|inner| {
        let own = table
            .get(inner.get_name())
            .and_then(Value::as_table)
            .cloned()
            .unwrap_or_default();
        with_defaults(inner, &own, settings.clone())
    })
}
