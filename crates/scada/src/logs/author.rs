//! Decides whether a controller or people wrote a log. A logbook's entries are failures and
//! repairs, so a controller's log must never be taken for one.
//!
//! No single sign decides it: people log stops, and controllers report damage. So each sign has a
//! weight, and the heavier side wins.

use std::collections::{BTreeSet, HashMap};

use rotorwatch_domain::{Doubt, EventKind, Span, stats};

use super::{
    TextMeaning,
    columns::Columns,
    logbook,
    remark::{LOG_WORDS, Remark},
    rows::LogRow,
    status,
};
use crate::{
    Options,
    heading::Heading,
    meaning::{Author, toml_string},
    notes::{Notes, quoted},
    signals::Owner,
    table::Table,
};

/// The rate of entries, and how often their texts repeat, is judged only in a log with at least
/// this many.
const MIN_FOR_A_RATE: usize = 20;
/// Repairing a failure usually takes longer than this.
const SHORT_STOP: Span = Span::hours(6);
/// The texts of at most this many rows are read to decide.
const TRIAL_ROWS: usize = 2000;
/// If one side is ahead by this weight, the user is not asked to confirm.
const CLEAR_LEAD: u32 = 4;
/// A kind of text is a sign if at least this share of the rows have it.
const MIN_SHARE_OF_TEXTS: f64 = 0.25;
const WEEK_DAYS: f64 = 7.0;
const MONTH_DAYS: f64 = 30.0;

/// A property of a log that points to one author.
struct Sign {
    holds: bool,
    weight: u32,
    /// What to tell the user.
    reason: &'static str,
}

impl Sign {
    fn new(holds: bool, weight: u32, reason: &'static str) -> Self {
        Self {
            holds,
            weight,
            reason,
        }
    }
}

/// The log whose author is to be decided.
pub(super) struct AuthorEvidence<'a> {
    pub(super) table: &'a Table,
    pub(super) heading: &'a Heading,
    pub(super) columns: &'a Columns,
    pub(super) rows: &'a [LogRow],
}

/// Who wrote the log, if the mapping file says.
pub(crate) fn mapped_author(table: &Table, options: &Options) -> Option<Author> {
    let logs = &options.mapping.as_ref()?.logs;
    logs.get(&table.label)
        .or_else(|| logs.get(file_name(table)))
        .copied()
}

fn file_name(table: &Table) -> &str {
    table.label.rsplit(['/', '\\']).next().unwrap_or_default()
}

fn total_weight(signs: &[Sign]) -> u32 {
    signs
        .iter()
        .filter(|sign| sign.holds)
        .map(|sign| sign.weight)
        .sum()
}

impl AuthorEvidence<'_> {
    /// Decides who wrote the log, and tells the user where that is a guess.
    pub(super) fn author(&self, options: &Options, notes: &mut Notes) -> Author {
        if let Some(author) = mapped_author(self.table, options) {
            return author;
        }
        if self.columns.is_benchmark || self.rows.is_empty() {
            return if self.columns.english_states.is_some() {
                Author::Controller
            } else {
                Author::People
            };
        }

        let controller_signs = self.signs_of_a_controller();
        let people_signs = self.signs_of_people();
        let for_controller = total_weight(&controller_signs);
        let for_people = total_weight(&people_signs);

        if for_controller > 0 && for_controller >= for_people {
            let is_clear =
                self.columns.english_states.is_some() && for_controller >= for_people + CLEAR_LEAD;
            if !is_clear {
                let taken_for = "a controller's log and not a \"logbook\" of failures and repairs";
                notes.add_guess(self.guess(taken_for, "status_log", &controller_signs));
            }
            return Author::Controller;
        }

        let is_clear =
            for_people >= for_controller + CLEAR_LEAD || (for_controller == 0 && for_people > 0);
        if !is_clear {
            let taken_for =
                "a logbook of failures and repairs and not a controller's \"status_log\"";
            notes.add_guess(self.guess(taken_for, "logbook", &people_signs));
        }
        Author::People
    }

    /// The remark that tells the user of the guess. Its reason is the heaviest sign that holds.
    fn guess(&self, taken_for: &str, mapping_word: &str, signs: &[Sign]) -> Doubt {
        let name = file_name(self.table);
        let reason = signs
            .iter()
            .find(|sign| sign.holds)
            .map_or("nothing speaks against it", |sign| sign.reason);
        Doubt {
            column: None,
            remark: format!("{} is taken for {taken_for}, since {reason}.", quoted(name)),
            section: Some("logs"),
            mapping_line: format!("{} = \"{mapping_word}\"", toml_string(name)),
        }
    }

    /// The signs that point to a controller, heaviest first.
    fn signs_of_a_controller(&self) -> Vec<Sign> {
        let is_operating_state = |text: &str| {
            let is_state = matches!(
                status::of_message(text),
                TextMeaning::Normal
                    | TextMeaning::Event(
                        EventKind::Standby | EventKind::Curtailment | EventKind::Stop
                    )
            );
            is_state && !logbook::mentions_work(text) && !logbook::mentions_damage(text)
        };
        let entries_a_day = self.entries_per_turbine_and_day();
        let texts: BTreeSet<&str> = self.rows.iter().map(|row| row.remark.as_str()).collect();
        let repeats_its_texts =
            self.rows.len() >= MIN_FOR_A_RATE && 5 * texts.len() <= self.rows.len();
        let timed_to_the_second = self
            .rows
            .iter()
            .filter(|row| row.start.unix() % 60 != 0)
            .count();
        let words = self.heading.words();

        vec![
            Sign::new(
                entries_a_day >= 1.0 / 3.0,
                5,
                "it has more entries than a turbine has failures",
            ),
            Sign::new(
                self.columns.english_states.is_some(),
                4,
                "it has a column of states",
            ),
            Sign::new(
                self.columns.on_or_off.is_some(),
                4,
                "its entries come on and go off",
            ),
            Sign::new(
                self.share_of_texts(is_operating_state) >= MIN_SHARE_OF_TEXTS,
                3,
                "its texts are states of operation",
            ),
            Sign::new(
                self.has_short_entries(),
                2,
                "its entries last only minutes or hours",
            ),
            Sign::new(
                self.all_names().has(&LOG_WORDS.names.alarms),
                2,
                "it is headed as a list of alarms or states",
            ),
            Sign::new(
                words.iter().any(|words| words.has_word("reset")),
                2,
                "it has times of reset",
            ),
            Sign::new(
                entries_a_day >= 1.0 / WEEK_DAYS,
                1,
                "it has an entry a week or more",
            ),
            Sign::new(repeats_its_texts, 1, "it repeats a few texts"),
            Sign::new(self.columns.has_codes, 1, "it has codes"),
            Sign::new(
                2 * timed_to_the_second > self.rows.len(),
                1,
                "it is timed to the second",
            ),
            Sign::new(
                self.columns.end.is_some() && words.iter().any(|words| words.has("stoppage")),
                1,
                "it lists stops with reasons",
            ),
        ]
    }

    /// The signs that point to people, heaviest first.
    fn signs_of_people(&self) -> Vec<Sign> {
        vec![
            Sign::new(
                self.share_of_texts(logbook::mentions_work) >= MIN_SHARE_OF_TEXTS,
                3,
                "it tells of work on parts",
            ),
            Sign::new(
                self.share_of_texts(logbook::mentions_damage) >= MIN_SHARE_OF_TEXTS,
                2,
                "it tells of failed parts or inspections",
            ),
            Sign::new(
                self.rows.iter().all(|row| row.has_date_alone),
                2,
                "it has dates with no time of day",
            ),
            Sign::new(
                self.all_names().has(&LOG_WORDS.names.logbooks),
                2,
                "it is headed as a logbook",
            ),
            Sign::new(
                self.columns.component.is_some(),
                1,
                "it has a column of components",
            ),
            Sign::new(
                self.days_spanned() >= MONTH_DAYS * self.entries_per_turbine(),
                1,
                "it has less than an entry a month",
            ),
        ]
    }

    /// The names of the file and of its columns.
    fn all_names(&self) -> Remark {
        Remark::new(&format!(
            "{} {}",
            self.table.source.stem(),
            self.heading.names.join(" ")
        ))
    }

    /// Whether at least half of the entries have a duration, and their median is short. A duration
    /// of zero does not count: an entry that starts and ends on one date, with no time of day, does
    /// not show how long it lasted.
    fn has_short_entries(&self) -> bool {
        let durations = self
            .rows
            .iter()
            .filter_map(LogRow::duration)
            .map(Span::as_seconds);
        let seconds: Vec<f32> = durations
            .filter(|&seconds| seconds > 0)
            .map(|seconds| seconds as f32)
            .collect();
        2 * seconds.len() >= self.rows.len()
            && stats::median(seconds) < SHORT_STOP.as_seconds() as f32
    }

    fn days_spanned(&self) -> f64 {
        let starts = || self.rows.iter().map(|row| row.start);
        starts()
            .min()
            .zip(starts().max())
            .map_or(0.0, |(first, last)| (last - first).per(Span::DAY))
    }

    fn entries_per_turbine(&self) -> f64 {
        /// A log that names no turbine may be a whole farm's, so it is assumed to cover this many.
        const UNNAMED_TURBINES: usize = 3;
        let turbines = match self.columns.owner {
            Owner::FileName(_) => UNNAMED_TURBINES,
            _ => {
                let names: BTreeSet<_> = self.rows.iter().map(|row| &row.turbine).collect();
                names.len()
            }
        };
        self.rows.len() as f64 / turbines as f64
    }

    /// The rate of entries for each turbine. It is zero for a log that is too short to tell.
    fn entries_per_turbine_and_day(&self) -> f64 {
        if self.rows.len() < MIN_FOR_A_RATE {
            return 0.0;
        }
        // The first entry of each turbine is not counted, or a round of inspections would look like
        // a high rate.
        (self.entries_per_turbine() - 1.0) / self.days_spanned().max(WEEK_DAYS)
    }

    /// The share of the rows whose remark passes a test.
    fn share_of_texts(&self, test: impl Fn(&str) -> bool) -> f64 {
        let trial = self
            .rows
            .iter()
            .step_by(self.rows.len().div_ceil(TRIAL_ROWS));
        let mut passes_by_remark = HashMap::new();
        let mut passed = 0;
        for row in trial.clone() {
            let passes = *passes_by_remark
                .entry(&row.remark)
                .or_insert_with(|| test(&row.remark));
            passed += usize::from(passes);
        }
        passed as f64 / trial.count() as f64
    }
}
