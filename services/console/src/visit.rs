//! One request: who asks, for what, and the services as they answer that visitor.

use axum::http::HeaderMap;
use maud::{Markup, html};
use rotorwatch_domain::{
    AccessRole, Code, Error, FarmId, Grant, MonitoringPlan, Result, Secret, Turbine, TurbineId,
};
use rotorwatch_rpc::{Detector, Registry};

use crate::{
    Console, OpenTo,
    layout::COUNT,
    link::Link,
    params::Params,
    session::{Session, names_loopback},
};

/// The field of each form that holds the session's proof.
pub(crate) const PROOF: &str = "proof";
/// Who acts, for the audit log, where no token says so.
const ACTOR: &str = "console";

#[derive(Clone)]
pub(crate) struct Visit {
    pub(crate) registry: Registry,
    pub(crate) detector: Detector,
    pub(crate) session: Session,
    /// Absent if the services ask for no token, or before signing in.
    pub(crate) grant: Option<Grant>,
    pub(crate) here: Link,
    /// The form's fields, and then the query's.
    pub(crate) params: Params,
}

/// What a token may do, if the services ask for one.
pub(crate) async fn grant_of(registry: &Registry, token: Option<&Secret>) -> Result<Option<Grant>> {
    match registry.acting_as(token, ACTOR)?.caller().await? {
        Some(Grant {
            role: AccessRole::Service,
            ..
        }) => Err(Error::new(
            Code::Unauthenticated,
            "the service token is not for signing in; make your own with `rotorwatch tokens create`",
        )),
        grant => Ok(grant),
    }
}

impl Visit {
    pub(crate) fn new(console: &Console, headers: &HeaderMap, here: Link) -> Result<Self> {
        let session = Session::of(headers, console.secure)?;
        Ok(Self {
            registry: console.registry.acting_as(session.token.as_ref(), ACTOR)?,
            detector: console.detector.acting_as(session.token.as_ref(), ACTOR)?,
            grant: None,
            params: here.query.clone(),
            here: here.without("done").without(COUNT),
            session,
        })
    }

    /// Asks the registry who the visitor is, and fails if they may not be here.
    pub(crate) async fn admit(&mut self, open_to: OpenTo, headers: &HeaderMap) -> Result<()> {
        self.grant = grant_of(&self.registry, self.session.token.as_ref()).await?;
        match (&self.grant, open_to) {
            (Some(_), _) | (None, OpenTo::Anyone) => Ok(()),
            (None, OpenTo::ThisMachine) if names_loopback(headers) => Ok(()),
            (None, _) => Err(Error::forbidden(
                "the services ask for no token, so the console answers only at localhost; \
                 give them a --service-token, or pass --allow-unauthenticated",
            )),
        }
    }

    /// The farm that the address names, with its turbines, display names and time zone.
    pub(crate) async fn plan(&self) -> Result<MonitoringPlan> {
        self.plan_of(&self.params.require("farm")?).await
    }

    pub(crate) async fn plan_of(&self, farm: &FarmId) -> Result<MonitoringPlan> {
        self.registry.monitoring_plan(farm, None).await
    }

    pub(crate) async fn turbine(&self, farm: &FarmId) -> Result<Turbine> {
        let id: TurbineId = self.params.require("turbine")?;
        let found = self
            .registry
            .turbines(farm)
            .await?
            .into_iter()
            .find(|turbine| turbine.id == id);
        found.ok_or_else(|| {
            Error::not_found(format!("farm {farm} has no turbine {:?}", id.as_str()))
        })
    }

    /// The services decide. This only keeps forms from those whom they would refuse.
    pub(crate) fn may_act(&self) -> bool {
        self.grant
            .as_ref()
            .is_none_or(|grant| grant.role.includes(AccessRole::Operator))
    }

    /// A form that changes something.
    pub(crate) fn form(&self, target: &Link, fields: Markup) -> Markup {
        html! { form method="post" action=(target) { input type="hidden" name=(PROOF) value=(self.session.proof()); (fields) } }
    }

    /// The same, for operators alone.
    pub(crate) fn operators_form(&self, target: &Link, fields: Markup) -> Markup {
        html! { @if self.may_act() { (self.form(target, fields)) } }
    }
}
