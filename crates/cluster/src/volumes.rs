//! Growing a StatefulSet's volumes.
//!
//! A claim template is immutable. So the claims are grown one by one, and the StatefulSet is deleted without its pods.
//! The upgrade then creates it with the new template, and it adopts the pods, which go on running.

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
const DELETION_POLL: Duration = Duration::from_millis(250);

/// The volume that each pod of a StatefulSet should have. It is written `STATEFULSET:REPLICAS:SIZE:CLASS`, where an
/// empty class stands for the cluster's default.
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

/// The changes that give a StatefulSet its wanted volumes. The API server has agreed to grow each claim.
pub(crate) struct Growth<'a> {
    volume: &'a Volume,
    small_claims: Vec<String>,
    is_template_outdated: bool,
}

fn requested_size(claim: &Value) -> &str {
    claim["spec"]["resources"]["requests"]["storage"]
        .as_str()
        .unwrap_or_default()
}

impl Volume {
    /// Changes nothing, and fails if the volumes cannot become what is wanted.
    pub(crate) async fn plan(&self, api: &Api) -> Result<Growth<'_>> {
        let is_template_outdated = match api.get(Kind::StatefulSet, &self.stateful_set).await? {
            Some(stateful_set) => {
                self.outgrows(&stateful_set["spec"]["volumeClaimTemplates"][0])?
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
            api.check_patch(Kind::Claim, &name, &self.size_patch()).await.with_context(|| {
                format!(
                    "the claim {name} cannot grow to {}; keep storage.size at {old_size} until it is bound and its \
                     storage class has allowVolumeExpansion",
                    self.size
                )
            })?;
            small_claims.push(name);
        }
        Ok(Growth {
            volume: self,
            small_claims,
            is_template_outdated,
        })
    }

    fn outgrows(&self, claim_template: &Value) -> Result<bool> {
        let name = &self.stateful_set;
        let old_class = claim_template["spec"]["storageClassName"]
            .as_str()
            .unwrap_or_default();
        ensure!(
            old_class == self.class,
            "the volumes of {name} cannot change their class; keep storage.className at {old_class:?}"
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

impl Growth<'_> {
    pub(crate) async fn grow_claims(&self, api: &Api, report: Report<'_>) -> Result<()> {
        for name in &self.small_claims {
            let growing = api
                .patch(Kind::Claim, name, &self.volume.size_patch())
                .await;
            growing
                .with_context(|| format!("cannot grow the claim {name}; run the upgrade again"))?;
            report(format!("The claim {name} asks for {}.", self.volume.size));
        }
        Ok(())
    }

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
                "the StatefulSet {name} is still being deleted; its pods go on, so run the upgrade again"
            );
            tokio::time::sleep(DELETION_POLL).await;
        }
        report(format!(
            "The StatefulSet {name} is deleted for the upgrade to make again. Its pods go on."
        ));
        Ok(())
    }
}
