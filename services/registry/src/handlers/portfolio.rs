use rotorwatch_domain::{AuditEntry, FarmId, Span, TurbineId};
use rotorwatch_proto::v1::{self, portfolio_service_server::PortfolioService};
use rotorwatch_rpc::{
    Answer, Moves, answer,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::Request;

use crate::{Registry, audit, policies, promotion, retention::GRACE};

impl Registry {
    fn announce_all(&self, changes: &[AuditEntry]) {
        changes.chunk_by(|a, b| a.farm == b.farm).for_each(|own| self.announce(own[0].farm.clone()));
    }
}

#[tonic::async_trait]
impl PortfolioService for Registry {
    async fn apply_portfolio(
        &self,
        request: Request<v1::ApplyPortfolioRequest>,
    ) -> Answer<v1::ApplyPortfolioResponse> {
        let (mut by, v1::ApplyPortfolioRequest { farms, dry_run }) = self.signed(request);
        answer(async {
            let applying = self.records.write_unless(dry_run, move |records| {
                policies::apply(records, &mut by, Wire::from_wire(farms)?).map(|()| by.done)
            });
            let changes = applying.await?;
            if !dry_run {
                self.announce_all(&changes);
            }
            Ok(v1::ApplyPortfolioResponse { changes: changes.to_wire() })
        })
        .await
    }

    async fn get_policy(&self, request: Request<v1::GetPolicyRequest>) -> Answer<v1::GetPolicyResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            Ok(v1::GetPolicyResponse {
                policy: Some(policies::get(records, &request.farm.parse()?)?.to_wire()),
            })
        }))
        .await
    }

    async fn check_schedules(
        &self,
        request: Request<v1::CheckSchedulesRequest>,
    ) -> Answer<v1::CheckSchedulesResponse> {
        let request = request.into_inner();
        answer(async {
            if let Some(now) = Wire::from_wire(request.now)? {
                self.clock.set(now)?;
            }
            Ok(v1::CheckSchedulesResponse {
                jobs: self.submit_due(wire::optional(&request.farm)?, true).await?.to_wire(),
            })
        })
        .await
    }

    async fn move_models(&self, request: Request<v1::MoveModelsRequest>) -> Answer<v1::MoveModelsResponse> {
        let (mut by, v1::MoveModelsRequest { farm, kind, targets, force, note }) = self.signed(request);
        answer(async {
            let moves = Moves {
                farm: farm.parse()?,
                kind: Wire::from_wire(kind)?,
                targets: Wire::from_wire(targets)?,
                force,
                note,
            };
            let changes = self
                .records
                .write(move |records| promotion::make_moves(records, &mut by, moves).map(|()| by.done))
                .await?;
            self.announce_all(&changes);
            Ok(v1::MoveModelsResponse { changes: changes.to_wire() })
        })
        .await
    }

    async fn prune_models(
        &self,
        request: Request<v1::PruneModelsRequest>,
    ) -> Answer<v1::PruneModelsResponse> {
        let (by, request) = self.signed(request);
        answer(async {
            let pruned = self
                .prune(
                    by.name,
                    request.grace_hours.map_or(GRACE, |hours| Span::hours(hours.into())),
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
        let request = request.into_inner();
        answer(async {
            let page = self
                .statuses(
                    wire::optional(&request.farm)?,
                    PageRequest::new(request.page_size, &request.page_token)?,
                )
                .await?;
            Ok(v1::ListFarmStatusesResponse {
                statuses: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        })
        .await
    }

    async fn list_audit_entries(
        &self,
        request: Request<v1::ListAuditEntriesRequest>,
    ) -> Answer<v1::ListAuditEntriesResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let (farm, turbine): (Option<FarmId>, Option<TurbineId>) =
                (wire::optional(&request.farm)?, wire::optional(&request.turbine)?);
            let wanted = |entry: &AuditEntry| {
                (turbine.is_none() || entry.turbine == turbine)
                    && (request.by.is_empty() || entry.by == request.by)
            };
            let page = audit::list(
                records,
                farm.as_ref(),
                request.after,
                &PageRequest::new(request.page_size, &request.page_token)?,
                wanted,
            )?;
            Ok(v1::ListAuditEntriesResponse {
                entries: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }
}
