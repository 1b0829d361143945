//! What the reader tells the user beside its result.

use std::fmt::Display;

use rotorwatch_domain::counted;

/// Remarks on files. The same remark on many files is given once.
#[derive(Default)]
pub(crate) struct Notes(Vec<(String, Vec<String>)>);

impl Notes {
    pub(crate) fn general(&mut self, remark: impl Display) {
        self.add(remark.to_string(), Vec::new());
    }

    pub(crate) fn on(&mut self, file: &str, remark: impl Display) {
        self.add(remark.to_string(), vec![file.to_owned()]);
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(remark, files)| self.add(remark, files));
    }

    fn add(&mut self, remark: String, files: Vec<String>) {
        match self.0.iter_mut().find(|(known, _)| *known == remark) {
            Some((_, known)) => known.extend(files),
            None => self.0.push((remark, files)),
        }
    }

    pub(crate) fn into_sentences(self) -> Vec<String> {
        let sentences = self.0.into_iter().map(|(remark, files)| match files.as_slice() {
            [] => remark,
            [one] => format!("{one}: {remark}"),
            [first, second] => format!("{first} and {second}: {remark}"),
            [first, others @ ..] => format!("{first} and {} more files: {remark}", others.len()),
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
                format_args!("{} {what} (first at line {}).", counted(self.count, "row"), self.first_line),
            );
        }
    }
}

/// A cell's text for a message: quoted, on one line, and short.
pub(crate) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}

/// Up to six items, and how many more there are.
pub(crate) fn listed<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_at(items.len().min(6)) {
        (shown, []) => shown.join(", "),
        (shown, rest) => format!("{} and {} more", shown.join(", "), rest.len()),
    }
}
