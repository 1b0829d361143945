//! Monitoring the same period again and again, with other limits or other rows. The inference service predicts, and
//! the detector's own monitor runs here, so that nothing is stored.

use std::collections::BTreeMap;

use anyhow::Result;
use futures::TryStreamExt;
use rotorwatch_detect::{Batch, Limits, Monitor, WARM_UP};
use rotorwatch_domain::{Alarm, Farm, Forecast, Frame, Period, Timestamp, TurbineId, Version};
use rotorwatch_evaluate::Fault;
use rotorwatch_rpc::ModelName;

use crate::trial::Trained;

pub(super) struct Bench {
    pub(super) trained: Trained,
    turbines: Vec<Turbine>,
}

struct Turbine {
    model: ModelName,
    version: Version,
    limits: Limits,
    start: Timestamp,
    /// After the rows that lead up to the start.
    carry: Vec<u8>,
    rows: Frame,
}

/// Each turbine's monitored rows, and their forecast.
#[derive(Clone)]
pub(super) struct Predicted(pub(super) Vec<(Frame, Forecast)>);

impl Bench {
    pub(super) async fn new(trained: Trained) -> Result<Self> {
        let Trained { remote, farm, .. } = &trained;
        let models = remote.registry.model_versions(Some(&farm.id), None, true).await?;
        let from = models.iter().map(|model| model.record.trained.until - WARM_UP).min();
        let (mut stored, mut pieces) = (
            BTreeMap::<TurbineId, Vec<Frame>>::new(),
            remote.detector.rows(&farm.id, None, Period::between(from, None)).await?,
        );
        while let Some((turbine, rows)) = pieces.try_next().await? {
            stored.entry(turbine).or_default().push(rows);
        }
        let mut turbines = Vec::new();
        for live in models {
            let (version, start) = (live.version, live.record.trained.until);
            let model = ModelName { farm: live.farm, turbine: live.record.turbine, version: Some(version) };
            let limits = Limits::from_json(&remote.inference.describe(&model).await?.limits)?;
            let mut rows = Frame::merge(stored.remove(&model.turbine).unwrap_or_default());
            rows.retain(|name| limits.reads(name));
            let carry = remote
                .inference
                .predict(&model, &rows.during(Period::new(start - WARM_UP, start)), Vec::new())
                .await?
                .carry;
            turbines.push(Turbine {
                model,
                version,
                limits,
                start,
                carry,
                rows: rows.during(Period::between(Some(start), None)),
            });
        }
        Ok(Self { trained, turbines })
    }

    /// The turbines that have monitored rows.
    pub(super) fn turbines(&self) -> Vec<TurbineId> {
        self.turbines
            .iter()
            .filter(|turbine| !turbine.rows.is_empty())
            .map(|turbine| turbine.model.turbine.clone())
            .collect()
    }

    pub(super) async fn predict(&self, faults: &[Fault]) -> Result<Predicted> {
        let predictions = self.turbines.iter().map(async |turbine| {
            let mut rows = turbine.rows.clone();
            faults
                .iter()
                .filter(|fault| fault.turbine == turbine.model.turbine)
                .for_each(|fault| fault.apply(&mut rows));
            let prediction =
                self.trained.remote.inference.predict(&turbine.model, &rows, turbine.carry.clone()).await?;
            anyhow::Ok((rows, prediction.forecast))
        });
        Ok(Predicted(futures::future::try_join_all(predictions).await?))
    }

    /// The alarms under a budget, and the forecasts with the logs' conditions marked in them.
    pub(super) fn monitor(
        &self,
        predicted: Predicted,
        alarm_budget: f64,
    ) -> (Vec<Alarm>, Vec<(TurbineId, Forecast)>) {
        let batches = self.turbines.iter().zip(predicted.0).map(|(turbine, (rows, forecast))| Batch {
            turbine: turbine.model.turbine.clone(),
            version: turbine.version,
            limits: &turbine.limits,
            start: turbine.start,
            rows,
            forecast,
        });
        let (mut batches, farm) =
            (batches.collect::<Vec<_>>(), Farm { alarm_budget, ..self.trained.farm.clone() });
        let alarms = Monitor::default().advance(&farm, &self.trained.summary.events, &mut batches).alarms;
        (alarms, batches.into_iter().map(|batch| (batch.turbine, batch.forecast)).collect())
    }
}
