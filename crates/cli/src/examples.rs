//! The examples that end each command's help.

use clap::Command;

const EXAMPLES: &str = include_str!("examples.txt");

/// Gives each command below `command`, which is called by `path`, the examples that start with its own path.
pub(crate) fn add(command: Command, path: &str) -> Command {
    command.mut_subcommands(|inner| {
        let path = format!("{path} {}", inner.get_name());
        let is_own = |line: &&str| {
            line.strip_prefix(&path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(' '))
        };
        let lines: Vec<&str> = EXAMPLES.lines().filter(is_own).collect();
        add(
            inner.after_help(format!("Examples:\n  {}", lines.join("\n  "))),
            &path,
        )
    })
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::commands::Cli;

    #[test]
    fn every_example_parses() {
        for line in EXAMPLES.lines() {
            let pieces = line.split(" > ").next().unwrap().split('\'').enumerate();
            let words = pieces.flat_map(|(index, piece)| match index % 2 {
                0 => piece.split_whitespace().collect(),
                _ => vec![piece],
            });
            assert_eq!(
                Cli::try_parse_from(words)
                    .err()
                    .map(|error| error.to_string()),
                None,
                "{line}"
            );
        }
    }

    #[test]
    fn every_command_has_an_example_and_every_flag_its_help() {
        let mut commands: Vec<Command> = add(Cli::command(), "rotorwatch")
            .get_subcommands()
            .cloned()
            .collect();
        while let Some(command) = commands.pop() {
            let name = command.get_name();
            assert!(
                command
                    .get_after_help()
                    .unwrap()
                    .to_string()
                    .contains("  rotorwatch "),
                "{name}"
            );
            for flag in command.get_arguments() {
                assert!(
                    flag.get_help()
                        .is_some_and(|help| !help.to_string().starts_with('[')),
                    "{name} {}",
                    flag.get_id()
                );
            }
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
