//! The hook that runs after an upgrade or a rollback, and changes the credentials of running pods.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::{
    Api, Credentials, Report,
    api::Kind,
    stored_secret::{Stage, StoredSecret},
};

/// The chart gives this annotation to pods that reload their credentials. The first release's pods do not.
const RELOADS: &str = "rotorwatch/reloads-credentials";
const ROLLOUT_TIMEOUT: Duration = Duration::from_secs(600);
const ROLLOUT_POLL: Duration = Duration::from_secs(1);

/// What a rotation waits for.
pub struct Pace {
    /// The label selector of the pods that use the credentials.
    pub pod_selector: String,
    /// How long a changed Secret takes to reach every pod.
    pub propagation: Duration,
}

/// One Secret's next change.
struct Step {
    before: StoredSecret,
    after: StoredSecret,
    description: &'static str,
}

/// Brings the Secrets to their wanted rotation and names, in steps that keep the pods trusting each other. Each step is
/// recorded in its Secret, so a run that was cut short is finished by the next.
pub async fn rotate(
    api: &Api,
    credentials: &Credentials,
    pace: &Pace,
    report: Report<'_>,
) -> Result<()> {
    if next_steps(api, credentials).await?.is_empty() {
        return Ok(());
    }
    wait_until_all_pods_reload(api, &pace.pod_selector, report).await?;
    loop {
        let steps = next_steps(api, credentials).await?;
        if steps.is_empty() {
            return Ok(());
        }
        let mut follows_a_change = false;
        for step in &steps {
            follows_a_change |= step.before.stage()? != Stage::Settled;
        }
        if follows_a_change {
            report(format!(
                "Waiting {} s for the pods to read the Secrets.",
                pace.propagation.as_secs()
            ));
            sleep(pace.propagation).await;
        }
        for step in steps {
            step.after.update(api, &step.before).await?;
            report(format!("Secret {}: {}.", step.after.name, step.description));
        }
    }
}

async fn next_steps(api: &Api, credentials: &Credentials) -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    for credential in credentials.iter() {
        // `kubectl apply` starts both hooks at once. A Secret that is still to be made will be as wanted.
        let Some(before) = StoredSecret::read(api, credential.secret_name()).await? else {
            continue;
        };
        let mut after = before.clone();
        if let Some(description) = credential.advance(&mut after)? {
            steps.push(Step {
                before,
                after,
                description,
            });
        }
    }
    Ok(steps)
}

fn keeps_old_credentials(pod: &Value) -> bool {
    let has_ended = matches!(
        pod["status"]["phase"].as_str(),
        Some("Succeeded" | "Failed")
    );
    !has_ended && pod["metadata"]["annotations"][RELOADS].is_null()
}

async fn wait_until_all_pods_reload(
    api: &Api,
    pod_selector: &str,
    report: Report<'_>,
) -> Result<()> {
    let deadline = Instant::now() + ROLLOUT_TIMEOUT;
    let mut reported_pod = String::new();
    loop {
        let pods = api.list(Kind::Pod, pod_selector).await?;
        let Some(old_pod) = pods.iter().find(|pod| keeps_old_credentials(pod)) else {
            return Ok(());
        };
        let name = old_pod["metadata"]["name"].as_str().unwrap_or_default();
        ensure!(
            Instant::now() < deadline,
            "the pod {name} cannot reload its credentials, so they are left as they are; upgrade again once it has \
             been replaced"
        );
        if name != reported_pod {
            report(format!("Waiting for the pod {name} to be replaced."));
            reported_pod = name.to_owned();
        }
        sleep(ROLLOUT_POLL).await;
    }
}
