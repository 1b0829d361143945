//! The handlers of `CorrectionService`.

use rotorwatch_domain::{Deed, FarmId, MonitoringPlan, PlannedTurbine, Rename, Result, Timestamp};
use rotorwatch_proto::v1::{self, correction_service_server::CorrectionService};
use rotorwatch_rpc::{
    Answer, Caller, EventFilter, answer,
    wire::{self, Wire},
};
use rotorwatch_store::{Reader, Writer};
use tonic::Request;

use crate::{
    events::{change_log, editing, recalling},
    operations::deletion,
    records::{audit::Author, corrections, farms, policies, turbines, versions::Lineup},
    state::Registry,
    transactions::{
        corrections::{undo, withdraw},
        renames,
    },
};

/// Runs `change` in one write, announces it, and returns its audit entries. A dry run returns the
/// same entries, but stores and announces nothing.
async fn change_farm(
    registry: &Registry,
    farm: FarmId,
    mut author: Author,
    dry_run: bool,
    change: impl FnOnce(&mut Writer, &mut Author, &FarmId) -> Result<()> + Send + 'static,
) -> Result<Vec<v1::AuditEntry>> {
    let changed_farm = farm.clone();
    let writing = registry.records.write_or_dry_run(dry_run, move |records| {
        change(records, &mut author, &changed_farm)?;
        Ok(author.entries)
    });
    let entries = writing.await?;
    if !dry_run {
        registry.announce_farm_change(farm);
    }
    Ok(entries.to_wire())
}

/// What the detector needs to monitor a farm. `known_revision` is the revision of the farm's
/// events that the detector last saw.
fn monitoring_plan(
    records: &Reader,
    farm: &FarmId,
    known_revision: Option<u64>,
) -> Result<MonitoringPlan> {
    let policy = policies::get(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;

    let mut planned_turbines = Vec::new();
    for id in turbines::ids(records, farm)? {
        planned_turbines.push(PlannedTurbine {
            live: Lineup::read(records, farm, &id)?.live,
            retired: turbines::is_retired(records, farm, &id)?,
            id,
        });
    }
    let changed_events = match known_revision {
        Some(revision) => change_log::changed_since(records, farm, revision)?,
        None => None,
    };

    Ok(MonitoringPlan {
        farm: farms::get(records, farm)?,
        silent_hours: policy.silent_hours,
        reporting: policy.reporting().with_current_names(&corrections),
        turbines: planned_turbines,
        corrections,
        event_revision: change_log::revision(records, farm)?,
        logbook_revision: change_log::logbook_revision(records, farm)?,
        changed_events,
    })
}

#[tonic::async_trait]
impl CorrectionService for Registry {
    async fn rename_signal(
        &self,
        request: Request<v1::RenameSignalRequest>,
    ) -> Answer<v1::RenameSignalResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let rename = Rename {
                    from: request.signal.parse()?,
                    to: request.to.parse()?,
                    merged: request.merge,
                    models_moved: false,
                };
                renames::rename_signal(records, author, farm, rename, request.note)
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::RenameSignalResponse { changes })
        })
        .await
    }

    async fn rename_turbine(
        &self,
        request: Request<v1::RenameTurbineRequest>,
    ) -> Answer<v1::RenameTurbineResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let rename = Rename {
                from: request.turbine.parse()?,
                to: request.to.parse()?,
                merged: request.merge,
                models_moved: false,
            };
            let paused = recalling::recall_for_rename(&self.archive, &farm, &rename).await?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let _paused = paused;
                renames::rename_turbine(records, author, farm, rename, request.note)
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::RenameTurbineResponse { changes })
        })
        .await
    }

    async fn set_turbine_retired(
        &self,
        request: Request<v1::SetTurbineRetiredRequest>,
    ) -> Answer<v1::SetTurbineRetiredResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let turbine = request.turbine.parse()?;
                turbines::set_retired(
                    records,
                    author,
                    farm,
                    &turbine,
                    request.retired,
                    &request.note,
                )
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::SetTurbineRetiredResponse { changes })
        })
        .await
    }

    async fn edit_event(
        &self,
        request: Request<v1::EditEventRequest>,
    ) -> Answer<v1::EditEventResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let event = wire::required(request.event, "event")?;
            let paused =
                recalling::recall_for_edit(&self.archive, &farm, &request.id, &event).await?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let _paused = paused;
                editing::edit(records, author, farm, &request.id, event)
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::EditEventResponse { changes })
        })
        .await
    }

    async fn delete_events(
        &self,
        request: Request<v1::DeleteEventsRequest>,
    ) -> Answer<v1::DeleteEventsResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let filter = EventFilter {
                ids: wire::check_batch_size(request.ids)?,
                turbine: wire::parse_optional(&request.turbine)?,
                kind: wire::optional_enum(request.kind)?,
                period: wire::period(request.period)?,
            };
            let paused = recalling::recall_for_deletion(&self.archive, &farm, &filter).await?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let _paused = paused;
                editing::delete(records, author, farm, &filter)
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::DeleteEventsResponse { changes })
        })
        .await
    }

    async fn undo_correction(
        &self,
        request: Request<v1::UndoCorrectionRequest>,
    ) -> Answer<v1::UndoCorrectionResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let paused = recalling::recall_for_undo(&self.archive, &farm, request.number).await?;

            let change = move |records: &mut Writer, author: &mut Author, farm: &FarmId| {
                let _paused = paused;
                undo(records, author, farm, request.number)
            };
            let changes = change_farm(self, farm, author, request.dry_run, change).await?;
            Ok(v1::UndoCorrectionResponse { changes })
        })
        .await
    }

    async fn get_monitoring_plan(
        &self,
        request: Request<v1::GetMonitoringPlanRequest>,
    ) -> Answer<v1::GetMonitoringPlanResponse> {
        let (caller, request) = Caller::of(request)?;

        // A rename changes several of the plan's records at once, and the detector must see all of
        // those changes or none.
        answer(self.records.read_consistent(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let plan = monitoring_plan(records, &farm, request.event_revision)?;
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
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(request.by);

        answer(self.records.write(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let withdrawal = wire::required(request.withdrawal, "withdrawal")?;
            let number = withdraw(
                records,
                &mut author,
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
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(request.by);

        answer(self.records.write(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            farms::require(records, &farm)?;
            let detail = match wire::period(request.period)?.from {
                Timestamp::MIN => "from the start".to_owned(),
                from => format!("from {from}"),
            };
            author.log(records, Deed::Replay, &farm, None, detail)?;
            Ok(v1::RecordReplayResponse {})
        }))
        .await
    }

    async fn record_expiry(
        &self,
        request: Request<v1::RecordExpiryRequest>,
    ) -> Answer<v1::RecordExpiryResponse> {
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(caller.name);

        answer(self.records.write(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            author.log(records, Deed::Expire, &farm, None, request.detail)?;
            Ok(v1::RecordExpiryResponse {})
        }))
        .await
    }

    async fn forget_farm(
        &self,
        request: Request<v1::ForgetFarmRequest>,
    ) -> Answer<v1::ForgetFarmResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let author = self.author(request.by);
            let deleted =
                deletion::delete_farm(self, farm.clone(), author, request.dry_run).await?;
            if !request.dry_run {
                self.announce_farm_change(farm);
                self.announce_job_change();
                self.notifier.wake();
            }
            Ok(v1::ForgetFarmResponse {
                deleted: Some(deleted.to_wire()),
            })
        })
        .await
    }
}
