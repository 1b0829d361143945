//! One request: the visitor, the parameters, and clients that carry the visitor's token.

use axum::http::HeaderMap;
use maud::{Markup, html};
use rotorwatch_domain::{
    AccessRole, Code, Error, FarmId, Grant, MonitoringPlan, Result, Secret, Turbine, TurbineId,
};
use rotorwatch_rpc::{Detector, Registry};

use crate::{
    confirmation::{COUNT_PARAM, DONE_PARAM},
    link::Link,
    params::Params,
    session::{Session, is_loopback_host},
    state::{Console, OpenTo},
};

/// The hidden field of each form that holds the session's CSRF token.
pub(crate) const CSRF_FIELD: &str = "proof";
/// The name that the audit log records when there is no token.
const ACTOR: &str = "console";

#[derive(Clone)]
pub(crate) struct Visit {
    pub(crate) registry: Registry,
    pub(crate) detector: Detector,
    pub(crate) session: Session,
    /// `None` if the services ask for no token, or before signing in.
    pub(crate) grant: Option<Grant>,
    /// The request's URL, without the parameters of a confirmation.
    pub(crate) here: Link,
    /// The form's fields, followed by the query's parameters.
    pub(crate) params: Params,
}

/// What a token may do. `None` if the services ask for no token.
pub(crate) async fn grant_of(registry: &Registry, token: Option<&Secret>) -> Result<Option<Grant>> {
    match registry.acting_as(token, ACTOR)?.caller().await? {
        Some(Grant {
            role: AccessRole::Service,
            ..
        }) => Err(Error::new(
            Code::Unauthenticated,
            "the service token is not for signing in; \
             make your own with `rotorwatch tokens create`",
        )),
        grant => Ok(grant),
    }
}

impl Visit {
    pub(crate) fn new(console: &Console, headers: &HeaderMap, here: Link) -> Result<Self> {
        let session = Session::of(headers, console.is_https)?;
        Ok(Self {
            registry: console.registry.acting_as(session.token.as_ref(), ACTOR)?,
            detector: console.detector.acting_as(session.token.as_ref(), ACTOR)?,
            grant: None,
            params: here.query.clone(),
            here: here.without(DONE_PARAM).without(COUNT_PARAM),
            session,
        })
    }

    /// Asks the registry who the visitor is, and fails if they may not use the console.
    pub(crate) async fn admit(&mut self, open_to: OpenTo, headers: &HeaderMap) -> Result<()> {
        self.grant = grant_of(&self.registry, self.session.token.as_ref()).await?;
        match (&self.grant, open_to) {
            (Some(_), _) | (None, OpenTo::Anyone) => Ok(()),
            (None, OpenTo::ThisMachine) if is_loopback_host(headers) => Ok(()),
            (None, _) => Err(Error::forbidden(
                "the services ask for no token, so the console answers only at localhost; \
                 give them a --service-token, or pass --allow-unauthenticated",
            )),
        }
    }

    /// The farm that the `farm` parameter names, with its turbines, display names and time zone.
    pub(crate) async fn plan(&self) -> Result<MonitoringPlan> {
        self.plan_of(&self.params.require("farm")?).await
    }

    pub(crate) async fn plan_of(&self, farm: &FarmId) -> Result<MonitoringPlan> {
        self.registry.monitoring_plan(farm, None).await
    }

    /// The turbine of `farm` that the `turbine` parameter names.
    pub(crate) async fn turbine(&self, farm: &FarmId) -> Result<Turbine> {
        let id: TurbineId = self.params.require("turbine")?;
        let turbines = self.registry.turbines(farm).await?;
        let turbine = turbines.into_iter().find(|turbine| turbine.id == id);
        turbine.ok_or_else(|| {
            Error::not_found(format!("farm {farm} has no turbine {:?}", id.as_str()))
        })
    }

    /// Whether the visitor has at least this role. The services enforce roles. The console uses
    /// this only to hide forms that they would refuse.
    pub(crate) fn has_role(&self, role: AccessRole) -> bool {
        self.grant
            .as_ref()
            .is_none_or(|grant| grant.role.includes(role))
    }

    pub(crate) fn may_act(&self) -> bool {
        self.has_role(AccessRole::Operator)
    }

    /// A POST form with the session's CSRF token.
    pub(crate) fn form(&self, target: &Link, fields: Markup) -> Markup {
        html! {
            form method="post" action=(target) {
                input type="hidden" name=(CSRF_FIELD) value=(self.session.csrf_token());
                (fields)
            }
        }
    }

    /// Like `form`, but empty for a visitor who may not act.
    pub(crate) fn operators_form(&self, target: &Link, fields: Markup) -> Markup {
        html! { @if self.may_act() { (self.form(target, fields)) } }
    }
}
