//! What a person's remark in a logbook tells of: a repair, a failure or routine work.

use rotorwatch_domain::EventKind;

use super::remark::{LOG_WORDS, Remark};

/// A clause that only names work, as "Gearbox replacement" does, counts as a record of it up to this many words.
const LONGEST_TITLE: usize = 7;
/// A negation rules out a fault that is at most so many words on, as in "no signs of wear".
const NEGATION_REACH: usize = 3;

/// A repair if the remark says that a part was mended or replaced. Else a failure, unless it tells only of routine.
pub(super) fn kind(text: &str) -> EventKind {
    let words = &LOG_WORDS.logbook;
    let whole = Remark::new(text);
    let clauses = clauses(text);
    let is_anything_planned = whole.has(&words.planned);
    if clauses.iter().any(|clause| is_on_a_part(clause) && is_done(clause, is_anything_planned)) {
        return EventKind::Repair;
    }
    let reports_trouble = |clause: &Remark| {
        let calls_for_work = is_on_a_part(clause) && !clause.has(&words.routine);
        !clause.has(&words.all_well) && (calls_for_work || fault(clause) == Some(Fault::Found))
    };
    if clauses.iter().any(reports_trouble) {
        return EventKind::Failure;
    }
    let is_harmless = [&words.routine, &words.inspection, &words.all_well, &words.work, &words.work_done]
        .into_iter()
        .any(|phrases| whole.has(phrases));
    if is_harmless || clauses.iter().any(|clause| fault(clause) == Some(Fault::RuledOut)) {
        return EventKind::Maintenance;
    }
    EventKind::Failure
}

/// Whether a text has words that a controller does not write.
pub(super) fn is_written_by_a_person(text: &str) -> bool {
    let words = &LOG_WORDS.logbook;
    let remark = Remark::new(text);
    remark.has(&words.damage) || remark.has(&words.inspection) || clauses(text).iter().any(is_on_a_part)
}

fn clauses(text: &str) -> Vec<Remark> {
    let marked = text.replace(": none", " none").replace(" but ", ",").replace(" - ", ",").replace(". ", ",");
    marked.split([',', ';', ':', '(', ')', '\n', '，', '；', '：', '。']).map(Remark::new).collect()
}

/// Whether a clause speaks of work on a part, rather than of changing oil, filters or settings.
fn is_on_a_part(clause: &Remark) -> bool {
    let words = &LOG_WORDS.logbook;
    clause.split_at_and().iter().any(|piece| {
        let is_work = piece.has(&words.work) || piece.has(&words.work_done);
        is_work && (!piece.has(&words.upkeep) || piece.has(&words.equipment))
    })
}

fn is_done(clause: &Remark, is_anything_planned: bool) -> bool {
    let words = &LOG_WORDS.logbook;
    if let Some(lead_in) = clause.before(&words.work_done) {
        return !lead_in.has(&words.not_done);
    }
    if clause.has(&words.not_done) {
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
