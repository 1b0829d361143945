//! Keeps a console that runs alone from being open to other machines by accident.

use std::time::Duration;

use anyhow::{Result, bail};
use rotorwatch_domain::Code;
use rotorwatch_rpc::{Dialer, Registry, Retry};

use crate::{Plan, Service};

/// How long a console waits for a registry that is starting at the same time.
const REGISTRY_START_TIMEOUT: Duration = Duration::from_secs(10);

/// Whether the registry has authentication on. Fails if the registry does not answer.
pub(crate) async fn requires_tokens(registry: &Registry) -> rotorwatch_domain::Result<bool> {
    match registry.caller().await {
        Ok(caller) => Ok(caller.is_some()),
        Err(error) if error.code == Code::Unauthenticated => Ok(true),
        Err(error) => Err(error),
    }
}

/// Refuses to open a lone console to other machines, unless the registry requires tokens. Such a
/// console has no service token, so only the registry can keep visitors out.
pub(crate) async fn check_lone_console(plan: &Plan) -> Result<()> {
    if plan.service != Service::Console || plan.allow_unauthenticated {
        return Ok(());
    }
    let mut addresses = plan.console_addresses.iter().chain(&plan.metrics_address);
    let Some(exposed_address) = addresses.find(|address| !address.ip().is_loopback()) else {
        return Ok(());
    };

    let registry_url = match &plan.registry_url {
        Some(url) => url.clone(),
        None => Service::Registry.default_url()?,
    };
    let dialer = Dialer {
        tls: plan.tls.clone(),
        ..Dialer::default()
    };
    let registry = Registry::new(&registry_url, &dialer)?;

    let answer = Retry::default()
        .during_outage(REGISTRY_START_TIMEOUT, || requires_tokens(&registry))
        .await;
    let problem = match answer {
        Ok(true) => return Ok(()),
        Ok(false) => "the registry asks for no token; set its --service-token".to_owned(),
        Err(error) => {
            format!("it is not known that the registry asks for tokens ({error}); start it first")
        }
    };
    bail!(
        "{exposed_address} can be reached from other machines, and {problem}, \
         or pass --allow-unauthenticated"
    )
}
