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

/// The chart puts this annotation on pods that reload their credentials. The first release's pods
/// do not reload them.
const RELOADS_ANNOTATION: &str = "rotorwatch/reloads-credentials";
const ROLLOUT_TIMEOUT: Duration = Duration::from_secs(600);
const ROLLOUT_POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The settings that decide how long a rotation waits for pods.
pub struct RotationSettings {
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

/// Brings the Secrets to their wanted rotation number and certificate names, in steps that keep the
/// pods trusting each other.
///
/// Each step is recorded in its Secret, so the next run finishes a run that was interrupted.
pub async fn rotate(
    api: &Api,
    credentials: &Credentials,
    pace: &RotationSettings,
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

        // In the middle of a rotation, every pod must have the last step before the next is taken.
        let mut is_mid_rotation = false;
        for step in &steps {
            is_mid_rotation |= step.before.stage()? != Stage::Settled;
        }
        if is_mid_rotation {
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

/// Returns the next step of each Secret that is not yet in its wanted state.
async fn next_steps(api: &Api, credentials: &Credentials) -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    for credential in credentials.iter() {
        // `kubectl apply` starts both hooks at once, so a Secret may not exist yet. `prepare` will
        // create it in the wanted state.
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

/// Whether a pod has not ended and cannot reload its credentials.
fn keeps_old_credentials(pod: &Value) -> bool {
    let has_ended = matches!(
        pod["status"]["phase"].as_str(),
        Some("Succeeded" | "Failed")
    );
    !has_ended && pod["metadata"]["annotations"][RELOADS_ANNOTATION].is_null()
}

/// Waits until every pod that cannot reload its credentials has ended or been replaced.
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
            "the pod {name} cannot reload its credentials, so they are left as they are; upgrade \
             again once it has been replaced"
        );
        if name != reported_pod {
            report(format!("Waiting for the pod {name} to be replaced."));
            reported_pod = name.to_owned();
        }
        sleep(ROLLOUT_POLL_INTERVAL).await;
    }
}
