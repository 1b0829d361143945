//! Operators' actions on alarms.

use std::slice;

use rotorwatch_domain::{Action, Alarm, Annotation, Error, Result, Timestamp};
use rotorwatch_rpc::Caller;

use crate::{
    records::{alarms, assessments, verdicts, warnings},
    state::{detector::Detector, farm::FarmHandle},
};

const MAX_NOTE_BYTES: usize = 2000;

/// Applies an operator's action to the alarm with this id, and returns the changed alarm. A new
/// verdict is recorded for the farm's monitor in the same write.
pub(crate) async fn apply(
    detector: &Detector,
    farm: &FarmHandle,
    id: String,
    action: Action,
    caller: Caller,
    note: String,
) -> Result<Alarm> {
    if note.len() > MAX_NOTE_BYTES {
        return Err(Error::invalid(format!(
            "a note is at most {MAX_NOTE_BYTES} bytes long"
        )));
    }

    let placement_guard = farm.lock_placement().await?;
    let counters = detector.counters.clone();
    let committing = detector.commit(move |records| {
        let _placement_guard = placement_guard;
        let mut alarm = alarms::find(records, &id, &caller.grant)?;
        let old_verdict = alarm.verdict;
        let has_changed = alarm.apply(action, &caller.name, &note, Timestamp::now())?;
        if !has_changed {
            return Ok(alarm);
        }

        if alarm.verdict != old_verdict && !warnings::is_warning_alarm(&alarm) {
            verdicts::record(records, &alarm)?;
        }
        alarms::save(records, slice::from_ref(&alarm))?;
        let farm = alarm.farm.clone();
        assessments::assess_and_log(records, &farm, slice::from_mut(&mut alarm))?;
        counters.add_steps(slice::from_ref(&alarm));
        Ok(alarm)
    });
    committing.await.inspect(|_| farm.wake())
}

/// Changes the comments, assignee or work order of the alarm with this id, and returns the changed
/// alarm. This logs no step.
pub(crate) async fn annotate(
    detector: &Detector,
    farm: &FarmHandle,
    id: String,
    annotation: Annotation,
    caller: Caller,
) -> Result<Alarm> {
    let placement_guard = farm.lock_placement().await?;
    let writing = detector.records.write(move |records| {
        let _placement_guard = placement_guard;
        let mut alarm = alarms::find(records, &id, &caller.grant)?;
        alarm.annotate(&annotation, &caller.name, Timestamp::now())?;
        alarms::save(records, slice::from_ref(&alarm))?;
        Ok(alarm)
    });
    writing.await
}
