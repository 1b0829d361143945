//! The hook that runs before an installation, an upgrade or a rollback.

use anyhow::Result;

use crate::{
    Api, Credentials, Report, Volume, credentials::Credential, stored_secret::StoredSecret,
};

/// Makes the Secrets that are missing, and grows the volumes. Volumes that cannot become what is wanted are refused
/// before anything changes. After a failure it can be run again.
pub async fn prepare(
    api: &Api,
    credentials: &Credentials,
    volumes: &[Volume],
    report: Report<'_>,
) -> Result<()> {
    let mut growths = Vec::new();
    for volume in volumes {
        growths.push(volume.plan(api).await?);
    }
    for credential in credentials.iter() {
        make_or_keep(api, credential, report).await?;
    }
    for growth in &growths {
        growth.grow_claims(api, report).await?;
    }
    // This comes last, because a pod that dies is not replaced while its StatefulSet is gone.
    for growth in &growths {
        growth.remove_outdated_stateful_set(api, report).await?;
    }
    Ok(())
}

async fn make_or_keep(api: &Api, credential: &dyn Credential, report: Report<'_>) -> Result<()> {
    let name = credential.secret_name();
    let Some(stored) = StoredSecret::read(api, name).await? else {
        credential
            .generate()?
            .create(api, credential.secret_type())
            .await?;
        report(format!("Made the Secret {name}."));
        return Ok(());
    };
    // The first release's chart rendered its Secrets, so an upgrade from it would delete them.
    let mut protected = stored.clone();
    protected.protect_from_pruning();
    if protected != stored {
        protected.update(api, &stored).await?;
        report(format!("Kept the Secret {name}."));
    }
    Ok(())
}
