//! The hook that runs before an installation, an upgrade or a rollback.

use anyhow::Result;

use crate::{
    Api, Credentials, Report, Volume, credentials::Credential, stored_secret::StoredSecret,
};

/// Creates the Secrets that are missing, and grows the volumes.
///
/// If a volume cannot be changed as requested, this fails before it changes anything. It is safe to
/// run again after a failure.
pub async fn prepare(
    api: &Api,
    credentials: &Credentials,
    volumes: &[Volume],
    report: Report<'_>,
) -> Result<()> {
    let mut growth_plans = Vec::new();
    for volume in volumes {
        growth_plans.push(volume.plan(api).await?);
    }
    for credential in credentials.iter() {
        create_or_protect(api, credential, report).await?;
    }
    for plan in &growth_plans {
        plan.grow_claims(api, report).await?;
    }
    // This comes last, because a pod that dies is not replaced while its StatefulSet is gone.
    for plan in &growth_plans {
        plan.remove_outdated_stateful_set(api, report).await?;
    }
    Ok(())
}

/// Creates a credential's Secret if it is missing. Otherwise protects the Secret from pruning.
async fn create_or_protect(
    api: &Api,
    credential: &dyn Credential,
    report: Report<'_>,
) -> Result<()> {
    let name = credential.secret_name();
    let Some(stored) = StoredSecret::read(api, name).await? else {
        let secret = credential.generate()?;
        secret.create(api, credential.secret_type()).await?;
        report(format!("Made the Secret {name}."));
        return Ok(());
    };

    // The first release's chart rendered its Secrets. This chart does not, so an upgrade from that
    // release would delete them unless they are protected.
    let mut protected = stored.clone();
    protected.protect_from_pruning();
    if protected != stored {
        protected.update(api, &stored).await?;
        report(format!("Kept the Secret {name}."));
    }
    Ok(())
}
