//! Classifies a person's remark in a logbook as a repair, a failure or routine work.

use rotorwatch_domain::EventKind;

use super::remark::{LOG_WORDS, Remark};
use crate::meaning::Words;

/// A clause that only names work, as "Gearbox replacement" does, says that the work was done if it
/// has at most this many words.
const LONGEST_TITLE: usize = 7;
/// A negation applies to a word that is at most this many words after it, as in "no signs of wear".
const NEGATION_REACH: usize = 3;

/// A remark is a repair if it says that a part was repaired or replaced. Otherwise it is a failure,
/// unless it is only about routine work.
pub(super) fn kind(text: &str) -> EventKind {
    let words = &LOG_WORDS.logbook;
    let whole = Remark::new(text);
    let clauses = clauses(text);
    let is_anything_planned = whole.has(&words.planned)
        || clauses
            .iter()
            .any(|clause| clause.word_count() == 1 && clause.has(&words.open_status));
    if clauses
        .iter()
        .any(|clause| is_work_on_a_part(clause) && is_done(clause, is_anything_planned))
    {
        return EventKind::Repair;
    }

    let reports_trouble = |clause: &Remark| {
        let calls_for_work = is_work_on_a_part(clause) && !clause.has(&words.routine);
        let is_troubled = calls_for_work || fault(clause) == Some(Fault::Found);
        clause.has(&words.not_well) || (is_troubled && !clause.has(&words.all_well))
    };
    if clauses
        .iter()
        .flat_map(Remark::split_at_and)
        .any(|piece| reports_trouble(&piece))
    {
        return EventKind::Failure;
    }

    let is_harmless = [
        &words.routine,
        &words.inspection,
        &words.all_well,
        &words.work,
        &words.work_done,
    ]
    .into_iter()
    .any(|phrases| whole.has(phrases));
    let rules_out_a_fault = |clause: &Remark| fault(clause) == Some(Fault::RuledOut);
    if is_harmless || clauses.iter().any(rules_out_a_fault) {
        return EventKind::Maintenance;
    }
    EventKind::Failure
}

/// Whether a text mentions repairing or replacing a part, whether that was done or not.
pub(super) fn mentions_work(text: &str) -> bool {
    clauses(text).iter().any(is_work_on_a_part)
}

/// Whether a text mentions damage, an inspection, or the failure of a named component.
pub(super) fn mentions_damage(text: &str) -> bool {
    let words = &LOG_WORDS.logbook;
    let remark = Remark::new(text);
    let says_failure = remark.has_word("failure") || remark.has_word("failed");
    remark.has(&words.damage)
        || remark.has(&words.inspection)
        || (says_failure && Words::of_text(text).component().is_some())
}

/// Splits a text into clauses, at punctuation and at "but".
fn clauses(text: &str) -> Vec<Remark> {
    let marked = text
        .replace(": none", " none")
        .replace(" but ", ",")
        .replace(" - ", ",")
        .replace(". ", ",");
    marked
        .split([',', ';', ':', '(', ')', '\n', '，', '；', '：', '。'])
        .map(Remark::new)
        .collect()
}

/// Whether a clause is about work on a part, rather than changing oil, filters or settings.
fn is_work_on_a_part(clause: &Remark) -> bool {
    let words = &LOG_WORDS.logbook;
    clause.split_at_and().iter().any(|piece| {
        let is_work = piece.has(&words.work)
            || piece.has(&words.work_done)
            || (piece.has(&words.new) && piece.has(&words.fitted));
        is_work && (!piece.has(&words.upkeep) || piece.has(&words.equipment))
    })
}

/// Whether a clause about work says that it was done. `is_anything_planned` says whether the whole
/// remark mentions work to come.
fn is_done(clause: &Remark, is_anything_planned: bool) -> bool {
    let words = &LOG_WORDS.logbook;
    if let Some(text_before) = clause
        .before(&words.work_done)
        .or_else(|| clause.before(&words.fitted))
    {
        return !text_before.has(&words.future)
            && !text_before.last_words(NEGATION_REACH).has(&words.not_done);
    }
    if clause.has(&words.future) || clause.has(&words.not_done) {
        return false;
    }
    clause.has(&words.finished) || (!is_anything_planned && clause.word_count() <= LONGEST_TITLE)
}

#[derive(PartialEq)]
enum Fault {
    Found,
    /// The clause says that there was no fault, as "no damage found" does.
    RuledOut,
}

/// What a clause says of a fault. `None` if it mentions none.
fn fault(clause: &Remark) -> Option<Fault> {
    let words = &LOG_WORDS.logbook;
    let texts_before = [clause.before(&words.fault), clause.before(&words.damage)];
    let mut verdict = None;
    for text_before in texts_before.into_iter().flatten() {
        if !text_before.last_words(NEGATION_REACH).has(&words.negation) {
            return Some(Fault::Found);
        }
        verdict = Some(Fault::RuledOut);
    }
    verdict
}
