//! What the reader tells the user beside its result.

use std::fmt::Display;

use rotorwatch_domain::{Doubt, counted};

/// Remarks on files. The same remark on many files is given once.
#[derive(Default)]
pub(crate) struct Notes {
    /// Each remark, with the files that it is on.
    remarks: Vec<(String, Vec<String>)>,
    guesses: Vec<Doubt>,
}

impl Notes {
    pub(crate) fn general(&mut self, remark: impl Display) {
        self.add(remark.to_string(), Vec::new());
    }

    pub(crate) fn on(&mut self, file: &str, remark: impl Display) {
        self.add(remark.to_string(), vec![file.to_owned()]);
    }

    pub(crate) fn guess(&mut self, guess: Doubt) {
        if !self.guesses.contains(&guess) {
            self.guesses.push(guess);
        }
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        other
            .remarks
            .into_iter()
            .for_each(|(remark, files)| self.add(remark, files));
        other
            .guesses
            .into_iter()
            .for_each(|guess| self.guess(guess));
    }

    fn add(&mut self, remark: String, mut files: Vec<String>) {
        match self.remarks.iter_mut().find(|(known, _)| *known == remark) {
            Some((_, known_files)) => {
                files.retain(|file| !known_files.contains(file));
                known_files.extend(files);
            }
            None => self.remarks.push((remark, files)),
        }
    }

    pub(crate) fn take_guesses(&mut self) -> Vec<Doubt> {
        std::mem::take(&mut self.guesses)
    }

    /// The remarks, without the guesses.
    pub(crate) fn into_sentences(self) -> Vec<String> {
        let sentences = self
            .remarks
            .into_iter()
            .map(|(remark, files)| match files.as_slice() {
                [] => remark,
                [one] => format!("{one}: {remark}"),
                [first, second] => format!("{first} and {second}: {remark}"),
                [first, others @ ..] => {
                    format!("{first} and {} more files: {remark}", others.len())
                }
            });
        sentences.collect()
    }
}

/// How often something happened in a file, and where first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) count: u64,
    pub(crate) first_line: u64,
}

impl Tally {
    pub(crate) fn add(&mut self, line: u64) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
    }

    /// Notes the count, if there is any, as "3 rows {what}".
    pub(crate) fn report(self, notes: &mut Notes, file: &str, what: &str) {
        if self.count > 0 {
            notes.on(
                file,
                format_args!(
                    "{} {what} (first at line {}).",
                    counted(self.count, "row"),
                    self.first_line
                ),
            );
        }
    }
}

/// A cell's text for a message: quoted, on one line, and short.
pub(crate) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    format!(
        "{start:?}{}",
        if start.len() < text.len() { "…" } else { "" }
    )
}

/// Up to six items, and how many more there are.
pub(crate) fn listed<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_at(items.len().min(6)) {
        (shown, []) => shown.join(", "),
        (shown, rest) => format!("{} and {} more", shown.join(", "), rest.len()),
    }
}
