//! The registry's other service.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, FarmId, FarmPlan, FarmStatus, Job, Move, MoveTarget, Policy, Pruned, Result,
    Timestamp, TurbineId,
};
use rotorwatch_proto::v1::{self, portfolio_service_client::PortfolioServiceClient};

use super::{Link, PAGE_SIZE, Registry, all_pages};
use crate::{
    MAX_MESSAGE_BYTES,
    wire::{Wire, or_empty, required},
};

/// A change of a farm's live models.
pub struct Moves {
    pub farm: FarmId,
    pub kind: Move,
    /// None stands for every turbine that it applies to.
    pub targets: Vec<MoveTarget>,
    /// Whether a version that has not passed the gate may go live.
    pub force: bool,
    pub note: String,
}

impl Registry {
    fn portfolio(&self) -> PortfolioServiceClient<Link> {
        PortfolioServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// The changes that it makes, or on a dry run would make.
    #[compiled_once]
    pub async fn apply(&self, farms: Vec<FarmPlan>, dry_run: bool) -> Result<Vec<AuditEntry>> {
        let request = v1::ApplyPortfolioRequest {
            farms: farms.to_wire(),
            dry_run,
        };
        Wire::from_wire(
            self.0
                .unpack(self.portfolio().apply_portfolio(request).await)?
                .changes,
        )
    }

    #[compiled_once]
    pub async fn policy(&self, farm: &FarmId) -> Result<Policy> {
        let request = v1::GetPolicyRequest {
            farm: farm.to_string(),
        };
        required(
            self.0
                .unpack(self.portfolio().get_policy(request).await)?
                .policy,
            "policy",
        )
    }

    /// The jobs that were due.
    #[compiled_once]
    pub async fn check_schedules(
        &self,
        farm: Option<&FarmId>,
        now: Option<Timestamp>,
    ) -> Result<Vec<Job>> {
        let request = v1::CheckSchedulesRequest {
            farm: or_empty(farm),
            now: now.to_wire(),
        };
        Wire::from_wire(
            self.0
                .unpack(self.portfolio().check_schedules(request).await)?
                .jobs,
        )
    }

    #[compiled_once]
    pub async fn move_models(&self, moves: Moves) -> Result<Vec<AuditEntry>> {
        let Moves {
            farm,
            kind,
            targets,
            force,
            note,
        } = moves;
        let request = v1::MoveModelsRequest {
            farm: farm.to_string(),
            kind: kind.to_wire(),
            targets: targets.to_wire(),
            force,
            note,
        };
        Wire::from_wire(
            self.0
                .unpack(self.portfolio().move_models(request).await)?
                .changes,
        )
    }

    #[compiled_once]
    pub async fn prune(&self, grace_hours: Option<u32>, dry_run: bool) -> Result<Pruned> {
        let request = v1::PruneModelsRequest {
            grace_hours,
            dry_run,
        };
        let v1::PruneModelsResponse {
            versions,
            artifacts,
            bytes,
        } = self
            .0
            .unpack(self.portfolio().prune_models(request).await)?;
        Ok(Pruned {
            versions,
            artifacts,
            bytes,
        })
    }

    #[compiled_once]
    pub async fn farm_statuses(&self, farm: Option<&FarmId>) -> Result<Vec<FarmStatus>> {
        all_pages(|page_token| async move {
            let request = v1::ListFarmStatusesRequest {
                farm: or_empty(farm),
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self
                .0
                .unpack(self.portfolio().list_farm_statuses(request).await)?;
            Ok((page.statuses, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn audit(
        &self,
        farm: Option<&FarmId>,
        turbine: Option<&TurbineId>,
        by: Option<&str>,
        after: u64,
    ) -> Result<Vec<AuditEntry>> {
        all_pages(|page_token| async move {
            let farm = or_empty(farm);
            let turbine = or_empty(turbine);
            let by = or_empty(by);
            let request = v1::ListAuditEntriesRequest {
                farm,
                turbine,
                by,
                after,
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self
                .0
                .unpack(self.portfolio().list_audit_entries(request).await)?;
            Ok((page.entries, page.next_page_token))
        })
        .await
    }
}
