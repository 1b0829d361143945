//! The pages' URLs. Farm and turbine names go in the query, where `..` and `/` have no special
//! meaning.

use std::fmt::{self, Display};

use rotorwatch_domain::{AlarmId, FarmId, JobId, ModelVersion, TurbineId};

use crate::params::Params;

pub(crate) const SIGN_IN_PATH: &str = "/sign-in";

#[derive(Clone)]
pub(crate) struct Link {
    pub(crate) path: String,
    pub(crate) query: Params,
}

impl Link {
    pub(crate) fn to(path: &str) -> Self {
        Self {
            path: path.to_owned(),
            query: Params::default(),
        }
    }

    pub(crate) fn farm(farm: &FarmId) -> Self {
        Self::to("/farm").with("farm", farm)
    }

    pub(crate) fn turbine(farm: &FarmId, turbine: &TurbineId) -> Self {
        Self::to("/turbine")
            .with("farm", farm)
            .with("turbine", turbine)
    }

    pub(crate) fn alarms(farm: &FarmId) -> Self {
        Self::to("/alarms").with("farm", farm)
    }

    pub(crate) fn alarm(alarm: AlarmId) -> Self {
        Self::to("/alarm").with("id", alarm)
    }

    pub(crate) fn models(farm: &FarmId) -> Self {
        Self::to("/models").with("farm", farm)
    }

    pub(crate) fn corrections(farm: &FarmId) -> Self {
        Self::to("/corrections").with("farm", farm)
    }

    pub(crate) fn versions(farm: &FarmId, turbine: &TurbineId) -> Self {
        Self::models(farm).with("turbine", turbine)
    }

    pub(crate) fn version(model: &ModelVersion) -> Self {
        Self::versions(&model.farm, &model.record.turbine)
            .at("/version")
            .with("version", model.version)
    }

    pub(crate) fn job(job: JobId) -> Self {
        Self::to("/job").with("id", job)
    }

    /// A link to `path` with this link's query.
    pub(crate) fn at(&self, path: &str) -> Self {
        Self {
            path: path.to_owned(),
            query: self.query.clone(),
        }
    }

    /// This link without the query parameter `name`.
    pub(crate) fn without(&self, name: &str) -> Self {
        let mut link = self.clone();
        link.query.remove(name);
        link
    }

    /// This link with the query parameter `name` set to `value`, in place of any earlier value.
    pub(crate) fn with(&self, name: &str, value: impl Display) -> Self {
        let mut link = self.without(name);
        link.query.push(name, value);
        link
    }
}

impl Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let query = serde_urlencoded::to_string(self.query.pairs()).map_err(|_| fmt::Error)?;
        let separator = if query.is_empty() { "" } else { "?" };
        write!(f, "{}{separator}{query}", self.path)
    }
}
