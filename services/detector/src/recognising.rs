//! Working out what the columns of a caller's rows mean.

use rotorwatch_domain::{Code, FarmId, Frame, Result, TurbineId};
use rotorwatch_scada::Recognised;
use rotorwatch_store::blocking;

use crate::Detector;

impl Detector {
    /// Any detector can answer, since it needs only what the registry knows of the farm.
    pub(crate) async fn recognise(
        &self,
        farm: &FarmId,
        sample: Vec<(TurbineId, Frame)>,
    ) -> Result<Recognised> {
        let known_signals = match self.registry.farm(farm).await {
            Err(error) if error.code == Code::NotFound => Vec::new(),
            stored => stored?.signals,
        };
        let turn = self.budget.recognition().await;
        blocking(move || {
            let _turn = turn;
            let frames: Vec<Frame> = sample.into_iter().map(|(_, rows)| rows).collect();
            Recognised::from_sample(&frames, &known_signals)
        })
        .await
    }
}
