//! The examples that end each command's help.

use clap::Command;

const EXAMPLES: &str = include_str!("examples.txt");

/// Adds to each subcommand, at any depth, the examples that call it. `path` is the words that call
/// `command` itself, such as `rotorwatch alarms`.
pub(crate) fn add(command: Command, path: &str) -> Command {
    command.mut_subcommands(|subcommand| {
        let path = format!("{path} {}", subcommand.get_name());
        let examples: Vec<&str> = EXAMPLES.lines().filter(|line| calls(line, &path)).collect();
        let help = format!("Examples:\n  {}", examples.join("\n  "));
        add(subcommand.after_help(help), &path)
    })
}

/// Whether an example starts with the whole words of `path`.
fn calls(example: &str, path: &str) -> bool {
    let arguments = example.strip_prefix(path);
    arguments.is_some_and(|arguments| arguments.is_empty() || arguments.starts_with(' '))
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::commands::Cli;

    /// Splits an example as a shell would, given only single quotes and a redirection.
    fn words(example: &str) -> Vec<&str> {
        let before_redirection = example.split(" > ").next().unwrap();
        let mut words = Vec::new();
        for (index, piece) in before_redirection.split('\'').enumerate() {
            let is_quoted = index % 2 == 1;
            if is_quoted {
                words.push(piece);
            } else {
                words.extend(piece.split_whitespace());
            }
        }
        words
    }

    #[test]
    fn every_example_parses() {
        for example in EXAMPLES.lines() {
            if let Err(error) = Cli::try_parse_from(words(example)) {
                panic!("{example}: {error}");
            }
        }
    }

    #[test]
    fn every_command_has_an_example_and_every_flag_its_help() {
        let root = add(Cli::command(), "rotorwatch");
        let mut commands: Vec<&Command> = root.get_subcommands().collect();
        while let Some(command) = commands.pop() {
            let name = command.get_name();
            let examples = command.get_after_help().unwrap().to_string();
            assert!(examples.contains("  rotorwatch "), "{name}");

            for flag in command.get_arguments() {
                let help = flag.get_help().map(ToString::to_string);
                let is_described = help.is_some_and(|help| !help.starts_with('['));
                assert!(is_described, "{name} {}", flag.get_id());
            }
            commands.extend(command.get_subcommands());
        }
    }
}
