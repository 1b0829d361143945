//! Growing a StatefulSet's volumes.
//!
//! A StatefulSet's claim template is immutable. So the claims are grown one by one, and the
//! StatefulSet is deleted without its pods. The upgrade then creates the StatefulSet with the new
//! template, and it adopts the pods, which keep running.

use std::{str::FromStr, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::{
    Report,
    api::{Api, Kind},
    quantity,
};

/// The name of the chart's claim template.
const TEMPLATE_NAME: &str = "state";
/// How long the garbage collector may take to release a StatefulSet's pods.
const DELETION_TIMEOUT: Duration = Duration::from_secs(120);
const DELETION_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The volume that each pod of a StatefulSet should have. It is written
/// `STATEFULSET:REPLICAS:SIZE:CLASS`, where an empty class stands for the cluster's default.
#[derive(Clone)]
pub struct Volume {
    stateful_set: String,
    replicas: u32,
    size: String,
    class: String,
}

impl FromStr for Volume {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let fields: Vec<&str> = text.split(':').collect();
        let [stateful_set, replicas, size, class] = fields[..] else {
            bail!("write it as STATEFULSET:REPLICAS:SIZE:CLASS, such as wind-detector:2:20Gi:fast");
        };
        quantity::bytes(size)?;
        Ok(Self {
            stateful_set: stateful_set.to_owned(),
            replicas: replicas
                .parse()
                .with_context(|| format!("{replicas:?} is not a number of replicas"))?,
            size: size.to_owned(),
            class: class.to_owned(),
        })
    }
}

/// The changes that give a StatefulSet its wanted volumes. The API server has accepted a dry run of
/// growing each claim.
pub(crate) struct GrowthPlan<'a> {
    volume: &'a Volume,
    /// The names of the claims that are smaller than wanted.
    small_claims: Vec<String>,
    is_template_outdated: bool,
}

fn requested_size(claim: &Value) -> &str {
    claim["spec"]["resources"]["requests"]["storage"]
        .as_str()
        .unwrap_or_default()
}

impl Volume {
    /// Works out the changes, without making any. Fails if the volumes cannot be changed as wanted.
    pub(crate) async fn plan(&self, api: &Api) -> Result<GrowthPlan<'_>> {
        let is_template_outdated = match api.get(Kind::StatefulSet, &self.stateful_set).await? {
            Some(stateful_set) => {
                self.is_larger_than(&stateful_set["spec"]["volumeClaimTemplates"][0])?
            }
            None => false,
        };

        let mut small_claims = Vec::new();
        for replica in 0..self.replicas {
            let name = format!("{TEMPLATE_NAME}-{}-{replica}", self.stateful_set);
            let Some(claim) = api.get(Kind::Claim, &name).await? else {
                continue;
            };
            let old_size = requested_size(&claim);
            // A claim that was grown by hand may be larger than its template.
            if quantity::bytes(old_size)? >= quantity::bytes(&self.size)? {
                continue;
            }
            let dry_run = api
                .check_patch(Kind::Claim, &name, &self.size_patch())
                .await;
            dry_run.with_context(|| {
                format!(
                    "the claim {name} cannot grow to {}; keep storage.size at {old_size} until it \
                     is bound and its storage class has allowVolumeExpansion",
                    self.size
                )
            })?;
            small_claims.push(name);
        }
        Ok(GrowthPlan {
            volume: self,
            small_claims,
            is_template_outdated,
        })
    }

    /// Whether the wanted size is larger than the template's. Fails if it is smaller, or if the
    /// storage class differs.
    fn is_larger_than(&self, claim_template: &Value) -> Result<bool> {
        let name = &self.stateful_set;
        let old_class = claim_template["spec"]["storageClassName"]
            .as_str()
            .unwrap_or_default();
        ensure!(
            old_class == self.class,
            "the volumes of {name} cannot change their class; keep storage.className at \
             {old_class:?}"
        );

        let old_size = requested_size(claim_template);
        let old_bytes = quantity::bytes(old_size)?;
        let new_bytes = quantity::bytes(&self.size)?;
        ensure!(
            new_bytes >= old_bytes,
            "the volumes of {name} cannot shrink to {}; keep storage.size at {old_size} or above",
            self.size
        );
        Ok(new_bytes > old_bytes)
    }

    fn size_patch(&self) -> Value {
        json!({ "spec": { "resources": { "requests": { "storage": self.size } } } })
    }
}

impl GrowthPlan<'_> {
    pub(crate) async fn grow_claims(&self, api: &Api, report: Report<'_>) -> Result<()> {
        for name in &self.small_claims {
            api.patch(Kind::Claim, name, &self.volume.size_patch())
                .await
                .with_context(|| format!("cannot grow the claim {name}; run the upgrade again"))?;
            report(format!("The claim {name} asks for {}.", self.volume.size));
        }
        Ok(())
    }

    /// Deletes the StatefulSet if its claim template is too small, and waits until it is gone. Its
    /// pods keep running.
    pub(crate) async fn remove_outdated_stateful_set(
        &self,
        api: &Api,
        report: Report<'_>,
    ) -> Result<()> {
        if !self.is_template_outdated {
            return Ok(());
        }
        let name = &self.volume.stateful_set;
        api.delete_leaving_dependents(Kind::StatefulSet, name)
            .await?;

        let deadline = Instant::now() + DELETION_TIMEOUT;
        while api.get(Kind::StatefulSet, name).await?.is_some() {
            ensure!(
                Instant::now() < deadline,
                "the StatefulSet {name} is still being deleted; its pods go on, so run the upgrade \
                 again"
            );
            tokio::time::sleep(DELETION_POLL_INTERVAL).await;
        }
        report(format!(
            "The StatefulSet {name} is deleted for the upgrade to make again. Its pods go on."
        ));
        Ok(())
    }
}
