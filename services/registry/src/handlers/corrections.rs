use rotorwatch_domain::{
    Deed, FarmId, MonitoringPlan, PlannedTurbine, Rename, Result, Timestamp, TurbineId,
};
use rotorwatch_proto::v1::{self, correction_service_server::CorrectionService};
use rotorwatch_rpc::{
    Answer, EventFilter, answer,
    wire::{self, Wire},
};
use rotorwatch_store::{Reader, Writer};
use tonic::Request;

use super::granted;
use crate::{
    Registry, audit::Author, corrections, events, farms, policies, renames, versions::Lineup,
};

impl Registry {
    /// Makes a change to a farm, and announces it. Gives its audit entries, which a dry run does not keep.
    async fn change(
        &self,
        farm: FarmId,
        mut by: Author,
        dry_run: bool,
        change: impl FnOnce(&mut Writer, &mut Author, &FarmId) -> Result<()> + Send + 'static,
    ) -> Result<Vec<v1::AuditEntry>> {
        let changed_farm = farm.clone();
        let writing = self.records.write_unless(dry_run, move |records| {
            change(records, &mut by, &changed_farm).map(|()| by.done)
        });
        let entries = writing.await?;
        if !dry_run {
            self.announce(farm);
        }
        Ok(entries.to_wire())
    }
}

fn monitoring_plan(
    records: &Reader,
    farm: &FarmId,
    event_revision: Option<u64>,
) -> Result<MonitoringPlan> {
    let planned = |id: TurbineId| {
        let live = Lineup::read(records, farm, &id)?.live;
        Ok(PlannedTurbine {
            retired: farms::is_retired(records, farm, &id)?,
            live,
            id,
        })
    };
    let policy = policies::get(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;
    Ok(MonitoringPlan {
        farm: farms::get(records, farm)?,
        silent_hours: policy.silent_hours,
        reporting: policy.reporting().with_present_names(&corrections),
        turbines: farms::turbine_ids(records, farm)?
            .into_iter()
            .map(planned)
            .collect::<Result<_>>()?,
        corrections,
        event_revision: events::revision(records, farm)?,
        logbook_revision: events::logbook_revision(records, farm)?,
        changed_events: event_revision.map_or(Ok(None), |since| {
            events::changed_since(records, farm, since)
        })?,
    })
}

#[tonic::async_trait]
impl CorrectionService for Registry {
    async fn rename_signal(
        &self,
        request: Request<v1::RenameSignalRequest>,
    ) -> Answer<v1::RenameSignalResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let v1::RenameSignalRequest {
                farm,
                signal,
                to,
                merge,
                note,
                dry_run,
            } = request;
            let changing =
                self.change(grant.farm(&farm)?, by, dry_run, move |records, by, farm| {
                    let rename = Rename {
                        from: signal.parse()?,
                        to: to.parse()?,
                        merged: merge,
                        models_moved: false,
                    };
                    renames::signal(records, by, farm, rename, note)
                });
            Ok(v1::RenameSignalResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn rename_turbine(
        &self,
        request: Request<v1::RenameTurbineRequest>,
    ) -> Answer<v1::RenameTurbineResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let v1::RenameTurbineRequest {
                farm,
                turbine,
                to,
                merge,
                note,
                dry_run,
            } = request;
            let farm = grant.farm(&farm)?;
            let rename = Rename {
                from: turbine.parse()?,
                to: to.parse()?,
                merged: merge,
                models_moved: false,
            };
            let paused = self
                .events
                .recall_turbines(&farm, [&rename.from, &rename.to])
                .await?;
            let changing = self.change(farm, by, dry_run, move |records, by, farm| {
                let _paused = paused;
                renames::turbine(records, by, farm, rename, note)
            });
            Ok(v1::RenameTurbineResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn set_turbine_retired(
        &self,
        request: Request<v1::SetTurbineRetiredRequest>,
    ) -> Answer<v1::SetTurbineRetiredResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let v1::SetTurbineRetiredRequest {
                farm,
                turbine,
                retired,
                note,
                dry_run,
            } = request;
            let changing =
                self.change(grant.farm(&farm)?, by, dry_run, move |records, by, farm| {
                    farms::set_retired(records, by, farm, &turbine.parse()?, retired, &note)
                });
            Ok(v1::SetTurbineRetiredResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn edit_event(
        &self,
        request: Request<v1::EditEventRequest>,
    ) -> Answer<v1::EditEventResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let v1::EditEventRequest {
                farm,
                id,
                event,
                dry_run,
            } = request;
            let farm = grant.farm(&farm)?;
            let event = wire::required(event, "event")?;
            let paused = self.events.recall_for_edit(&farm, &id, &event).await?;
            let changing = self.change(farm, by, dry_run, move |records, by, farm| {
                let _paused = paused;
                events::edit(records, by, farm, &id, event)
            });
            Ok(v1::EditEventResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn delete_events(
        &self,
        request: Request<v1::DeleteEventsRequest>,
    ) -> Answer<v1::DeleteEventsResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let farm = grant.farm(&request.farm)?;
            let filter = EventFilter {
                ids: wire::batch(request.ids)?,
                turbine: wire::optional(&request.turbine)?,
                kind: wire::chosen(request.kind)?,
                period: wire::period(request.period)?,
            };
            let paused = self.events.recall_for_deletion(&farm, &filter).await?;
            let changing = self.change(farm, by, request.dry_run, move |records, by, farm| {
                let _paused = paused;
                events::delete(records, by, farm, &filter)
            });
            Ok(v1::DeleteEventsResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn undo_correction(
        &self,
        request: Request<v1::UndoCorrectionRequest>,
    ) -> Answer<v1::UndoCorrectionResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let v1::UndoCorrectionRequest {
                farm,
                number,
                dry_run,
            } = request;
            let farm = grant.farm(&farm)?;
            let paused = self.events.recall_for_undo(&farm, number).await?;
            let changing = self.change(farm, by, dry_run, move |records, by, farm| {
                let _paused = paused;
                corrections::undo(records, by, farm, number)
            });
            Ok(v1::UndoCorrectionResponse {
                changes: changing.await?,
            })
        })
        .await
    }

    async fn get_monitoring_plan(
        &self,
        request: Request<v1::GetMonitoringPlanRequest>,
    ) -> Answer<v1::GetMonitoringPlanResponse> {
        let (grant, request) = granted(request)?;
        // A rename changes several of these records at once, and the detector must see all of that or none.
        answer(self.records.read_between_writes(move |records| {
            let plan =
                monitoring_plan(records, &grant.farm(&request.farm)?, request.event_revision)?;
            Ok(v1::GetMonitoringPlanResponse {
                plan: Some(plan.to_wire()),
            })
        }))
        .await
    }

    async fn record_withdrawal(
        &self,
        request: Request<v1::RecordWithdrawalRequest>,
    ) -> Answer<v1::RecordWithdrawalResponse> {
        let (grant, request) = granted(request)?;
        let mut by = Author::new(request.by, self.clock.now());
        answer(self.records.write(move |records| {
            let farm = grant.farm(&request.farm)?;
            let withdrawal = wire::required(request.withdrawal, "withdrawal")?;
            let number = corrections::withdraw(
                records,
                &mut by,
                &farm,
                withdrawal,
                request.values,
                request.note,
            )?;
            Ok(v1::RecordWithdrawalResponse { number })
        }))
        .await
    }

    async fn record_replay(
        &self,
        request: Request<v1::RecordReplayRequest>,
    ) -> Answer<v1::RecordReplayResponse> {
        let (grant, request) = granted(request)?;
        let mut by = Author::new(request.by, self.clock.now());
        answer(self.records.write(move |records| {
            let farm = grant.farm(&request.farm)?;
            farms::require(records, &farm)?;
            let detail = match wire::period(request.period)?.from {
                Timestamp::MIN => "from the start".to_owned(),
                from => format!("from {from}"),
            };
            by.did(records, Deed::Replay, &farm, None, detail)
                .map(|()| v1::RecordReplayResponse {})
        }))
        .await
    }

    async fn record_expiry(
        &self,
        request: Request<v1::RecordExpiryRequest>,
    ) -> Answer<v1::RecordExpiryResponse> {
        let (mut by, grant, request) = self.signed(request)?;
        answer(self.records.write(move |records| {
            let farm = grant.farm(&request.farm)?;
            by.did(records, Deed::Expire, &farm, None, request.detail)
                .map(|()| v1::RecordExpiryResponse {})
        }))
        .await
    }

    async fn forget_farm(
        &self,
        request: Request<v1::ForgetFarmRequest>,
    ) -> Answer<v1::ForgetFarmResponse> {
        let (grant, request) = granted(request)?;
        answer(async {
            let farm = grant.farm(&request.farm)?;
            let by = Author::new(request.by, self.clock.now());
            let deleted = self.delete_farm(farm.clone(), by, request.dry_run).await?;
            if !request.dry_run {
                self.announce(farm);
                self.job_changed.send_replace(());
                self.notifier.wake();
            }
            Ok(v1::ForgetFarmResponse {
                deleted: Some(deleted.to_wire()),
            })
        })
        .await
    }
}
