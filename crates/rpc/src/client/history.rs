//! Reading a farm's history from the detector.

use async_recursion::async_recursion as compiled_once;
use futures::stream::BoxStream;
use rotorwatch_domain::{Component, FarmId, Frame, Period, Result, Scores, SignalName, TurbineId};
use rotorwatch_proto::v1;

use super::Detector;
use crate::wire::{Wire, names, required};

/// A part of a farm's history.
#[derive(Clone, Debug)]
pub struct Selection {
    pub farm: FarmId,
    pub period: Period,
    /// An empty list selects every turbine.
    pub turbines: Vec<TurbineId>,
    /// If this list and `components` are both empty, every signal is selected.
    pub signals: Vec<SignalName>,
    pub components: Vec<Component>,
}

impl Selection {
    /// Selects all turbines and signals of a farm in a period.
    pub fn of(farm: &FarmId, period: Period) -> Self {
        Self {
            farm: farm.clone(),
            period,
            turbines: Vec::new(),
            signals: Vec::new(),
            components: Vec::new(),
        }
    }
}

impl Detector {
    /// Streams the selected rows, in pieces that each belong to one turbine.
    #[compiled_once]
    pub async fn rows(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Frame)>>> {
        let request = v1::ReadRowsRequest {
            farm: selection.farm.to_string(),
            turbines: names(&selection.turbines),
            period: Some(selection.period.to_wire()),
            signals: names(&selection.signals),
        };
        let result = self.rpc().read_rows(request).await;
        self.peer
            .stream(result, |piece| required(piece.rows, "rows"))
    }

    /// Streams the predictions and chart levels of the selected rows.
    #[compiled_once]
    pub async fn scores(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Scores)>>> {
        let request = v1::ReadScoresRequest {
            farm: selection.farm.to_string(),
            turbines: names(&selection.turbines),
            period: Some(selection.period.to_wire()),
            signals: names(&selection.signals),
            components: names(&selection.components),
        };
        let result = self.rpc().read_scores(request).await;
        self.peer.stream(result, Wire::from_wire)
    }

    /// Streams each chart's most extreme level on each day, with a column for each component.
    #[compiled_once]
    pub async fn daily_levels(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Frame<Component>)>>> {
        let request = v1::ReadDailyLevelsRequest {
            farm: selection.farm.to_string(),
            turbines: names(&selection.turbines),
            period: Some(selection.period.to_wire()),
        };
        let result = self.rpc().read_daily_levels(request).await;
        self.peer.stream(result, Wire::from_wire)
    }
}
