//! The handlers of `PortfolioService`.

use rotorwatch_domain::{AccessRole, AuditEntry, FarmPlan, Span, TurbineId};
use rotorwatch_proto::v1::{self, portfolio_service_server::PortfolioService};
use rotorwatch_rpc::{
    Answer, Caller, KnownKinds, Moves, answer,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::Request;

use super::farm_scope::farms_to_list;
use crate::{
    operations::{
        pruning,
        scheduler::{self, Check},
        status,
    },
    records::{audit, farms, policies},
    state::Registry,
    transactions::{portfolio, promotion},
};

/// Announces a change of each farm that the audit entries are about.
fn announce_changed_farms(registry: &Registry, changes: &[AuditEntry]) {
    for farm_changes in changes.chunk_by(|a, b| a.farm == b.farm) {
        registry.announce_farm_change(farm_changes[0].farm.clone());
    }
}

#[tonic::async_trait]
impl PortfolioService for Registry {
    async fn apply_portfolio(
        &self,
        request: Request<v1::ApplyPortfolioRequest>,
    ) -> Answer<v1::ApplyPortfolioResponse> {
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(caller.name);

        answer(async {
            let dry_run = request.dry_run;
            let applying = self.records.write_or_dry_run(dry_run, move |records| {
                let plans: Vec<FarmPlan> = Wire::from_wire(request.farms)?;
                for plan in &plans {
                    caller.grant.authorise_farm(plan.id.as_str())?;
                    if let Some(source_farm) = &plan.policy.start_from {
                        caller.grant.authorise_farm(source_farm.as_str())?;
                    }
                }
                portfolio::apply(records, &mut author, plans)?;
                Ok(author.entries)
            });
            let changes = applying.await?;
            if !dry_run {
                announce_changed_farms(self, &changes);
            }
            Ok(v1::ApplyPortfolioResponse {
                changes: changes.to_wire(),
            })
        })
        .await
    }

    async fn get_policy(
        &self,
        request: Request<v1::GetPolicyRequest>,
    ) -> Answer<v1::GetPolicyResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(self.records.read(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let policy = policies::get(records, &farm)?;
            Ok(v1::GetPolicyResponse {
                policy: Some(policy.to_wire()),
            })
        }))
        .await
    }

    async fn check_schedules(
        &self,
        request: Request<v1::CheckSchedulesRequest>,
    ) -> Answer<v1::CheckSchedulesResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            if let Some(now) = Wire::from_wire(request.now)? {
                caller.grant.require_all_farms("setting the clock")?;
                self.clock.set(now)?;
                self.notifier.wake();
            }
            let farms = self
                .records
                .read(move |records| farms_to_list(records, &caller.grant, &request.farm))
                .await?;
            let jobs = scheduler::submit_due_jobs(self, farms, Check::SchedulesAndTriggers).await?;
            Ok(v1::CheckSchedulesResponse {
                jobs: jobs.to_wire(),
            })
        })
        .await
    }

    async fn move_models(
        &self,
        request: Request<v1::MoveModelsRequest>,
    ) -> Answer<v1::MoveModelsResponse> {
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(caller.name);

        answer(async {
            let moves = Moves {
                farm: caller.grant.authorise_farm(&request.farm)?,
                kind: Wire::from_wire(request.kind)?,
                targets: Wire::from_wire(request.targets)?,
                force: request.force,
                note: request.note,
            };
            let changes = self
                .records
                .write(move |records| {
                    promotion::make_moves(records, &mut author, moves)?;
                    Ok(author.entries)
                })
                .await?;
            announce_changed_farms(self, &changes);
            Ok(v1::MoveModelsResponse {
                changes: changes.to_wire(),
            })
        })
        .await
    }

    async fn prune_models(
        &self,
        request: Request<v1::PruneModelsRequest>,
    ) -> Answer<v1::PruneModelsResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let grace = match request.grace_hours {
                Some(hours) => Span::hours(hours.into()),
                None => pruning::DEFAULT_GRACE,
            };
            let pruned = pruning::prune(self, caller.name, grace, request.dry_run).await?;
            Ok(v1::PruneModelsResponse {
                versions: pruned.versions,
                artifacts: pruned.artifacts,
                bytes: pruned.bytes,
            })
        })
        .await
    }

    async fn list_farm_statuses(
        &self,
        request: Request<v1::ListFarmStatusesRequest>,
    ) -> Answer<v1::ListFarmStatusesResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let page = self
                .records
                .read(move |records| {
                    let farms = farms_to_list(records, &caller.grant, &request.farm)?;
                    let page_request = PageRequest::new(request.page_size, &request.page_token)?;
                    page_request
                        .across_farms(&farms, |farm, page| farms::page_of_ids(records, farm, page))
                })
                .await?;
            let statuses = status::farm_statuses(self, page.items).await?;
            Ok(v1::ListFarmStatusesResponse {
                statuses: statuses.to_wire(),
                next_page_token: page.next_token,
            })
        })
        .await
    }

    async fn list_audit_entries(
        &self,
        request: Request<v1::ListAuditEntriesRequest>,
    ) -> Answer<v1::ListAuditEntriesResponse> {
        let known_kinds = KnownKinds::of(request.metadata());
        let (caller, request) = Caller::of(request)?;

        answer(self.records.read(move |records| {
            let farms = match caller.grant.farms_to_list(&request.farm)? {
                // A deleted farm's entries can still be listed.
                farms if farms.len() == 1 && audit::has_entries(records, &farms[0]) => farms,
                _ => farms_to_list(records, &caller.grant, &request.farm)?,
            };

            let turbine = wire::parse_optional::<TurbineId>(&request.turbine)?;
            let sees_tokens = caller
                .grant
                .require(AccessRole::Admin, "seeing tokens")
                .is_ok();
            let is_wanted = |entry: &AuditEntry| {
                (sees_tokens || !entry.deed.concerns_tokens())
                    && (turbine.is_none() || entry.turbine == turbine)
                    && (request.by.is_empty() || entry.by == request.by)
            };

            let page_request = PageRequest::new(request.page_size, &request.page_token)?;
            let page = page_request.across_farms(&farms, |farm, page| {
                audit::list(records, farm, request.after, page, is_wanted)
            })?;
            Ok(v1::ListAuditEntriesResponse {
                entries: page
                    .items
                    .into_iter()
                    .map(|entry| known_kinds.audit_message(entry))
                    .collect(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }
}
