//! Works out what the columns of a caller's rows mean.

use rotorwatch_domain::{Code, FarmId, Frame, Result, TurbineId};
use rotorwatch_scada::Recognised;
use rotorwatch_store::blocking;

use crate::state::detector::Detector;

/// Recognises the signals in a sample of rows. Any shard can answer, because this needs only what
/// the registry knows about the farm.
pub(crate) async fn recognise_signals(
    detector: &Detector,
    farm: &FarmId,
    sample: Vec<(TurbineId, Frame)>,
) -> Result<Recognised> {
    let known_signals = match detector.registry.farm(farm).await {
        Ok(stored) => stored.signals,
        Err(error) if error.code == Code::NotFound => Vec::new(),
        Err(error) => return Err(error),
    };

    let permit = detector.budget.recognition().await;
    blocking(move || {
        let _permit = permit;
        let frames: Vec<Frame> = sample.into_iter().map(|(_, rows)| rows).collect();
        Recognised::from_sample(&frames, &known_signals)
    })
    .await
}
