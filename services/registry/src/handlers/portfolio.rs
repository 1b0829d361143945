use rotorwatch_domain::{AccessRole, AuditEntry, FarmPlan, Span, TurbineId};
use rotorwatch_proto::v1::{self, portfolio_service_server::PortfolioService};
use rotorwatch_rpc::{
    Answer, KnownKinds, Moves, answer,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::Request;

use super::{granted, listed};
use crate::{Registry, audit, farms, policies, promotion, retention::GRACE};

impl Registry {
    fn announce_all(&self, changes: &[AuditEntry]) {
        changes
            .chunk_by(|a, b| a.farm == b.farm)
            .for_each(|own| self.announce(own[0].farm.clone()));
    }
}

#[tonic::async_trait]
impl PortfolioService for Registry {
    async fn apply_portfolio(
        &self,
        request: Request<v1::ApplyPortfolioRequest>,
    ) -> Answer<v1::ApplyPortfolioResponse> {
        let (mut by, grant, v1::ApplyPortfolioRequest { farms, dry_run }) = self.signed(request)?;
        answer(async {
            let applying = self.records.write_unless(dry_run, move |records| {
                let plans: Vec<FarmPlan> = Wire::from_wire(farms)?;
                for farm in plans
                    .iter()
                    .flat_map(|plan| [&plan.id].into_iter().chain(&plan.policy.start_from))
                {
                    grant.farm(farm.as_str())?;
                }
                policies::apply(records, &mut by, plans).map(|()| by.done)
            });
            let changes = applying.await?;
            if !dry_run {
                self.announce_all(&changes);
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
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            Ok(v1::GetPolicyResponse {
                policy: Some(policies::get(records, &grant.farm(&request.farm)?)?.to_wire()),
            })
        }))
        .await
    }

    async fn check_schedules(
        &self,
        request: Request<v1::CheckSchedulesRequest>,
    ) -> Answer<v1::CheckSchedulesResponse> {
        let (grant, request) = granted(request)?;
        answer(async {
            if let Some(now) = Wire::from_wire(request.now)? {
                grant.require_all_farms("setting the clock")?;
                self.clock.set(now)?;
                self.notifier.wake();
            }
            let farms = self
                .records
                .read(move |records| listed(records, &grant, &request.farm))
                .await?;
            Ok(v1::CheckSchedulesResponse {
                jobs: self.submit_due(farms, true).await?.to_wire(),
            })
        })
        .await
    }

    async fn move_models(
        &self,
        request: Request<v1::MoveModelsRequest>,
    ) -> Answer<v1::MoveModelsResponse> {
        let (
            mut by,
            grant,
            v1::MoveModelsRequest {
                farm,
                kind,
                targets,
                force,
                note,
            },
        ) = self.signed(request)?;
        answer(async {
            let moves = Moves {
                farm: grant.farm(&farm)?,
                kind: Wire::from_wire(kind)?,
                targets: Wire::from_wire(targets)?,
                force,
                note,
            };
            let changes = self
                .records
                .write(move |records| {
                    promotion::make_moves(records, &mut by, moves).map(|()| by.done)
                })
                .await?;
            self.announce_all(&changes);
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
        let (by, _, request) = self.signed(request)?;
        answer(async {
            let pruned = self
                .prune(
                    by.name,
                    request
                        .grace_hours
                        .map_or(GRACE, |hours| Span::hours(hours.into())),
                    request.dry_run,
                )
                .await?;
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
        let (grant, request) = granted(request)?;
        answer(async {
            let page = self
                .records
                .read(move |records| {
                    let farms = listed(records, &grant, &request.farm)?;
                    PageRequest::new(request.page_size, &request.page_token)?
                        .across(&farms, |farm, page| farms::page_of_ids(records, farm, page))
                })
                .await?;
            Ok(v1::ListFarmStatusesResponse {
                statuses: self.statuses(page.items).await?.to_wire(),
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
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let farms = match grant.listed(&request.farm)? {
                // The entries of a farm outlast it.
                named if named.len() == 1 && audit::has_entries(records, &named[0]) => named,
                _ => listed(records, &grant, &request.farm)?,
            };
            let turbine = wire::optional::<TurbineId>(&request.turbine)?;
            let sees_tokens = grant.require(AccessRole::Admin, "seeing tokens").is_ok();
            let wanted = |entry: &AuditEntry| {
                (sees_tokens || !entry.deed.concerns_tokens())
                    && (turbine.is_none() || entry.turbine == turbine)
                    && (request.by.is_empty() || entry.by == request.by)
            };
            let page = PageRequest::new(request.page_size, &request.page_token)?
                .across(&farms, |farm, page| {
                    audit::list(records, farm, request.after, page, wanted)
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
