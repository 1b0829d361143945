//! Steps that the tests of all families share.

use std::ops::ControlFlow;

use rotorwatch_domain::{Forecast, Frame, Result};
use rotorwatch_prepare::FarmHistory;

use crate::{Artifact, Device, Family, Model, Task, Trained};

/// Checks the farm's recipe, and trains it on the CPU.
pub(crate) fn train(farm: &FarmHistory, simulations: Option<&[u8]>) -> Result<Trained> {
    let family = Family::named(&farm.recipe.model.name)?;
    (family.check)(&farm.recipe)?;
    (family.train)(&Task {
        device: Device::Cpu,
        farm,
        seed: 1,
        simulations,
        parent: None,
        observer: &|_, _| ControlFlow::Continue(()),
    })
}

/// The bytes of the model's artifact, without limits.
pub(crate) fn store(family: &str, model: &dyn Model) -> Vec<u8> {
    let artifact = Artifact {
        family: family.to_owned(),
        weights: model.weights().unwrap(),
        limits: serde_json::Value::Null,
    };
    artifact.to_bytes().unwrap()
}

pub(crate) fn store_and_load(family: &str, model: &dyn Model) -> Box<dyn Model> {
    let artifact = Artifact::from_bytes(&store(family, model)).unwrap();
    artifact.build_model().unwrap()
}

pub(crate) fn predict_row_by_row(model: &dyn Model, rows: &Frame, carry: &mut Vec<u8>) -> Forecast {
    let mut forecast = Forecast::default();
    for row in 0..rows.len() {
        forecast.append(model.predict(&rows.slice(row..row + 1), carry).unwrap());
    }
    forecast
}

/// The bits of every mean and deviation, so that NaNs compare equal.
pub(crate) fn bits(forecast: &Forecast) -> Vec<u32> {
    forecast
        .signals
        .iter()
        .flat_map(|signal| signal.mean.iter().chain(&signal.std))
        .map(|value| value.to_bits())
        .collect()
}
