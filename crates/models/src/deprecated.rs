//! Names from release 0.1.0 that have been replaced.

use rotorwatch_domain::Result;

use crate::{Artifact, Model};

impl Artifact {
    #[deprecated(since = "0.2.0", note = "use `build_model`")]
    pub fn load(&self) -> Result<Box<dyn Model>> {
        self.build_model()
    }
}
