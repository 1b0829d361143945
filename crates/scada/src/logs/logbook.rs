//! What a person's remark in a logbook tells of: a repair, a failure or routine work.

use rotorwatch_domain::EventKind;

use super::remark::{LOG_WORDS, Remark};
use crate::meaning::Words;

/// A clause that only names work, as "Gearbox replacement" does, counts as a record of it up to this many words.
const LONGEST_TITLE: usize = 7;
/// A negation applies to a word that is at most this many words on, as in "no signs of wear".
const NEGATION_REACH: usize = 3;

/// A repair if the remark says that a part was mended or replaced. Else a failure, unless it tells only of routine.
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
        .any(|clause| is_on_a_part(clause) && is_done(clause, is_anything_planned))
    {
        return EventKind::Repair;
    }
    let reports_trouble = |clause: &Remark| {
        let calls_for_work = is_on_a_part(clause) && !clause.has(&words.routine);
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
    if is_harmless
        || clauses
            .iter()
            .any(|clause| fault(clause) == Some(Fault::RuledOut))
    {
        return EventKind::Maintenance;
    }
    EventKind::Failure
}

/// Whether a text speaks of mending or replacing a part, done or not.
pub(super) fn tells_of_work(text: &str) -> bool {
    clauses(text).iter().any(is_on_a_part)
}

/// Whether a text speaks of damage, of an inspection, or of the failure of a named component.
pub(super) fn tells_of_damage(text: &str) -> bool {
    let words = &LOG_WORDS.logbook;
    let remark = Remark::new(text);
    let says_failure = remark.has_word("failure") || remark.has_word("failed");
    remark.has(&words.damage)
        || remark.has(&words.inspection)
        || (says_failure && Words::of_text(text).component().is_some())
}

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

/// Whether a clause speaks of work on a part, rather than of changing oil, filters or settings.
fn is_on_a_part(clause: &Remark) -> bool {
    let words = &LOG_WORDS.logbook;
    clause.split_at_and().iter().any(|piece| {
        let is_work = piece.has(&words.work)
            || piece.has(&words.work_done)
            || (piece.has(&words.new) && piece.has(&words.fitted));
        is_work && (!piece.has(&words.upkeep) || piece.has(&words.equipment))
    })
}

fn is_done(clause: &Remark, is_anything_planned: bool) -> bool {
    let words = &LOG_WORDS.logbook;
    if let Some(lead_in) = clause
        .before(&words.work_done)
        .or_else(|| clause.before(&words.fitted))
    {
        return !lead_in.has(&words.future)
            && !lead_in.last_words(NEGATION_REACH).has(&words.not_done);
    }
    if clause.has(&words.future) || clause.has(&words.not_done) {
        return false;
    }
    clause.has(&words.finished) || (!is_anything_planned && clause.word_count() <= LONGEST_TITLE)
}

#[derive(PartialEq)]
enum Fault {
    Found,
    /// As in "no damage found".
    RuledOut,
}

fn fault(clause: &Remark) -> Option<Fault> {
    let words = &LOG_WORDS.logbook;
    let lead_ins = [clause.before(&words.fault), clause.before(&words.damage)];
    let mut verdict = None;
    for lead_in in lead_ins.into_iter().flatten() {
        if !lead_in.last_words(NEGATION_REACH).has(&words.negation) {
            return Some(Fault::Found);
        }
        verdict = Some(Fault::RuledOut);
    }
    verdict
}
