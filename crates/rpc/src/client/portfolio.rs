//! The registry's calls that manage the portfolio: policies, schedules, live models and the audit
//! log.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, FarmId, FarmPlan, FarmStatus, Job, Move, MoveTarget, Policy, PruneCounts, Result,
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
    /// An empty list stands for every turbine that the move applies to.
    pub targets: Vec<MoveTarget>,
    /// Whether a version that has not passed the gate may go live.
    pub force: bool,
    pub note: String,
}

impl Registry {
    fn portfolio(&self) -> PortfolioServiceClient<Link> {
        PortfolioServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Applies the farms' plans. Returns the changes that were made, or on a dry run would be.
    #[compiled_once]
    pub async fn apply(&self, farms: Vec<FarmPlan>, dry_run: bool) -> Result<Vec<AuditEntry>> {
        let request = v1::ApplyPortfolioRequest {
            farms: farms.to_wire(),
            dry_run,
        };
        let result = self.portfolio().apply_portfolio(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    #[compiled_once]
    pub async fn policy(&self, farm: &FarmId) -> Result<Policy> {
        let request = v1::GetPolicyRequest {
            farm: farm.to_string(),
        };
        let result = self.portfolio().get_policy(request).await;
        let response = self.peer.unpack(result)?;
        required(response.policy, "policy")
    }

    /// Submits the scheduled jobs that are due, and returns them. `now` first sets the registry's
    /// clock, and is accepted only by a registry that was started with a manual clock.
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
        let result = self.portfolio().check_schedules(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.jobs)
    }

    #[compiled_once]
    pub async fn move_models(&self, moves: Moves) -> Result<Vec<AuditEntry>> {
        let request = v1::MoveModelsRequest {
            farm: moves.farm.to_string(),
            kind: moves.kind.to_wire(),
            targets: moves.targets.to_wire(),
            force: moves.force,
            note: moves.note,
        };
        let result = self.portfolio().move_models(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    #[compiled_once]
    pub async fn prune(&self, grace_hours: Option<u32>, dry_run: bool) -> Result<PruneCounts> {
        let request = v1::PruneModelsRequest {
            grace_hours,
            dry_run,
        };
        let result = self.portfolio().prune_models(request).await;
        let response = self.peer.unpack(result)?;
        Ok(PruneCounts {
            versions: response.versions,
            artifacts: response.artifacts,
            bytes: response.bytes,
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
            let result = self.portfolio().list_farm_statuses(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.statuses, page.next_page_token))
        })
        .await
    }

    /// Lists the audit entries that match the given filters and have a number above `after`.
    #[compiled_once]
    pub async fn audit(
        &self,
        farm: Option<&FarmId>,
        turbine: Option<&TurbineId>,
        by: Option<&str>,
        after: u64,
    ) -> Result<Vec<AuditEntry>> {
        all_pages(|page_token| async move {
            let request = v1::ListAuditEntriesRequest {
                farm: or_empty(farm),
                turbine: or_empty(turbine),
                by: or_empty(by),
                after,
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.portfolio().list_audit_entries(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.entries, page.next_page_token))
        })
        .await
    }
}
