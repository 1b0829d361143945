//! Collects the notes and guesses that are reported to the user with the result.

use std::fmt::Display;

use rotorwatch_domain::{Doubt, counted};

/// Remarks on files. The same remark on many files is given once.
#[derive(Default)]
pub(crate) struct Notes {
    /// Each remark, with the files that it applies to.
    remarks: Vec<(String, Vec<String>)>,
    guesses: Vec<Doubt>,
}

impl Notes {
    /// Adds a remark that applies to no particular file.
    pub(crate) fn add_general(&mut self, remark: impl Display) {
        self.add(remark.to_string(), Vec::new());
    }

    /// Adds a remark on one file.
    pub(crate) fn add_for_file(&mut self, file: &str, remark: impl Display) {
        self.add(remark.to_string(), vec![file.to_owned()]);
    }

    /// Adds a guess for the user to confirm, unless it is already there.
    pub(crate) fn add_guess(&mut self, guess: Doubt) {
        if !self.guesses.contains(&guess) {
            self.guesses.push(guess);
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (remark, files) in other.remarks {
            self.add(remark, files);
        }
        for guess in other.guesses {
            self.add_guess(guess);
        }
    }

    fn add(&mut self, remark: String, mut files: Vec<String>) {
        let same_remark = self.remarks.iter_mut().find(|(text, _)| *text == remark);
        match same_remark {
            Some((_, earlier_files)) => {
                files.retain(|file| !earlier_files.contains(file));
                earlier_files.extend(files);
            }
            None => self.remarks.push((remark, files)),
        }
    }

    pub(crate) fn take_guesses(&mut self) -> Vec<Doubt> {
        std::mem::take(&mut self.guesses)
    }

    /// Each remark as a sentence that names its files. The guesses are left out.
    pub(crate) fn into_sentences(self) -> Vec<String> {
        let sentences = self
            .remarks
            .into_iter()
            .map(|(remark, files)| match files.as_slice() {
                [] => remark,
                [only] => format!("{only}: {remark}"),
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
            notes.add_for_file(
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
    const MAX_CHARACTERS: usize = 60;
    let start: String = text.chars().take(MAX_CHARACTERS).collect();
    let ellipsis = if start.len() < text.len() { "…" } else { "" };
    format!("{start:?}{ellipsis}")
}

/// A list for a message: the first few items, and how many more there are.
pub(crate) fn listed<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    const MAX_SHOWN: usize = 6;
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_at(items.len().min(MAX_SHOWN)) {
        (shown, []) => shown.join(", "),
        (shown, hidden) => format!("{} and {} more", shown.join(", "), hidden.len()),
    }
}
