//! One model version in memory, ready to predict.

use rotorwatch_domain::{Checksum, Error, Farm, Forecast, Frame, Result, Version};
use rotorwatch_models::{Artifact, Model};
use rotorwatch_rpc::UncheckedArtifact;
use rotorwatch_store::check_artifact;

use crate::{carry::Carry, input_names::InputNames};

pub(crate) struct LoadedModel {
    pub(crate) version: Version,
    pub(crate) checksum: Checksum,
    pub(crate) model: Box<dyn Model>,
    /// The alarm limits. They are kept compressed, since a detector asks for them only when it
    /// starts to use the model.
    compressed_limits: Box<[u8]>,
    pub(crate) input_names: InputNames,
    /// The size of the artifact, which is roughly what the model takes in memory.
    pub(crate) artifact_bytes: usize,
}

impl LoadedModel {
    /// Verifies the artifact's checksum, and decodes its model.
    pub(crate) fn open(artifact: UncheckedArtifact) -> Result<Self> {
        let UncheckedArtifact {
            version,
            checksum,
            bytes,
        } = artifact;
        check_artifact(&checksum, &bytes)?;
        let (model, limits) = Artifact::model_from_bytes(&bytes)?;
        let compressed_limits = snap::raw::Encoder::new()
            .compress_vec(limits.as_bytes())
            .map_err(Error::internal_from)?;
        Ok(Self {
            version,
            checksum,
            model,
            compressed_limits: compressed_limits.as_slice().into(),
            input_names: InputNames::default(),
            artifact_bytes: bytes.len(),
        })
    }

    /// The model's alarm limits, as JSON.
    pub(crate) fn limits(&self) -> Result<Vec<u8>> {
        snap::raw::Decoder::new()
            .decompress_vec(&self.compressed_limits)
            .map_err(Error::internal_from)
    }

    /// Predicts `rows`, and returns the forecast with the carry-over for the next call.
    pub(crate) fn predict(&self, rows: &Frame, mut carry: Carry) -> Result<(Forecast, Carry)> {
        let forecast =
            self.predict_with(rows, &mut carry, |state| self.model.predict(rows, state))?;
        carry.version = Some(self.version);
        Ok((forecast, carry))
    }

    /// Like [`Self::predict`], for a caller that does not want a new carry-over.
    pub(crate) fn predict_without_carry(&self, rows: &Frame, mut carry: Carry) -> Result<Forecast> {
        self.predict_with(rows, &mut carry, |state| {
            self.model.predict_without_carry(rows, state)
        })
    }

    /// Checks the number of columns, and calls `predict` with the carry-over's state.
    ///
    /// If that fails and the state is from another version, it is called again with an empty state.
    /// So no call fails because the live version has changed.
    fn predict_with(
        &self,
        rows: &Frame,
        carry: &mut Carry,
        predict: impl Fn(&mut Vec<u8>) -> Result<Forecast>,
    ) -> Result<Forecast> {
        if rows.columns().len() > Farm::MAX_SIGNALS {
            return Err(Error::invalid(format!(
                "the rows have more than {} columns, which is the limit",
                Farm::MAX_SIGNALS
            )));
        }
        match predict(&mut carry.state) {
            Err(_) if carry.version.is_some_and(|version| version != self.version) => {
                carry.state.clear();
                predict(&mut carry.state)
            }
            result => result,
        }
    }
}
