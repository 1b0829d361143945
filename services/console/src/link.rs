//! The pages' addresses. Names go in the query, where `..` and `/` mean nothing.

use std::fmt::{self, Display};

use rotorwatch_domain::{AlarmId, FarmId, JobId, ModelVersion, TurbineId};

use crate::params::Params;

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

    /// The same query, of another page.
    pub(crate) fn at(&self, path: &str) -> Self {
        Self {
            path: path.to_owned(),
            query: self.query.clone(),
        }
    }

    pub(crate) fn without(&self, name: &str) -> Self {
        let mut link = self.clone();
        link.query.0.retain(|(key, _)| key != name);
        link
    }

    pub(crate) fn with(&self, name: &str, value: impl Display) -> Self {
        let mut link = self.without(name);
        link.query.0.push((name.to_owned(), value.to_string()));
        link
    }
}

impl Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let query = serde_urlencoded::to_string(&self.query.0).map_err(|_| fmt::Error)?;
        write!(
            f,
            "{}{}{query}",
            self.path,
            if query.is_empty() { "" } else { "?" }
        )
    }
}
