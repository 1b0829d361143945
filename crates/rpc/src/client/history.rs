//! Reading a farm's history from the detector.

use async_recursion::async_recursion as compiled_once;
use futures::stream::BoxStream;
use rotorwatch_domain::{Component, FarmId, Frame, Period, Result, Scores, SignalName, TurbineId};
use rotorwatch_proto::v1;

use super::Detector;
use crate::wire::{Wire, names, required};

/// A part of a farm's history. An empty list of turbines stands for all, and so does one of signals if no component
/// is named either.
#[derive(Clone, Debug)]
pub struct Selection {
    pub farm: FarmId,
    pub period: Period,
    pub turbines: Vec<TurbineId>,
    pub signals: Vec<SignalName>,
    pub components: Vec<Component>,
}

impl Selection {
    pub fn of(farm: &FarmId, period: Period) -> Self {
        Self {
            farm: farm.clone(),
            period,
            turbines: Vec::new(),
            signals: Vec::new(),
            components: Vec::new(),
        }
    }

    fn request(&self) -> v1::ReadScoresRequest {
        v1::ReadScoresRequest {
            farm: self.farm.to_string(),
            turbines: names(&self.turbines),
            period: Some(self.period.to_wire()),
            signals: names(&self.signals),
            components: names(&self.components),
        }
    }
}

impl Detector {
    #[compiled_once]
    pub async fn rows(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Frame)>>> {
        let v1::ReadScoresRequest {
            farm,
            turbines,
            period,
            signals,
            ..
        } = selection.request();
        let request = v1::ReadRowsRequest {
            farm,
            turbines,
            period,
            signals,
        };
        self.0.stream(self.rpc().read_rows(request).await, |piece| {
            required(piece.rows, "rows")
        })
    }

    #[compiled_once]
    pub async fn scores(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Scores)>>> {
        self.0.stream(
            self.rpc().read_scores(selection.request()).await,
            Wire::from_wire,
        )
    }

    /// Each chart's furthest level on each day, with a column for each component.
    #[compiled_once]
    pub async fn daily_levels(
        &self,
        selection: &Selection,
    ) -> Result<BoxStream<'static, Result<(TurbineId, Frame<Component>)>>> {
        let v1::ReadScoresRequest {
            farm,
            turbines,
            period,
            ..
        } = selection.request();
        self.0.stream(
            self.rpc()
                .read_daily_levels(v1::ReadDailyLevelsRequest {
                    farm,
                    turbines,
                    period,
                })
                .await,
            Wire::from_wire,
        )
    }
}
