//! The calls that correct a farm's history.
//!
//! The registry's calls return the changes that they made as audit entries. With `dry_run` they
//! return the changes that they would make.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    AuditEntry, Event, EventKind, FarmContents, FarmId, MonitoringPlan, Period, Rename, Result,
    SignalName, Timestamp, TurbineId, Withdrawal,
};
use rotorwatch_proto::v1::{self, correction_service_client::CorrectionServiceClient};

use super::{Detector, Link, Registry, Selection};
use crate::{
    MAX_MESSAGE_BYTES,
    wire::{Wire, names, or_empty, period, required},
};

/// Selects some of a farm's events. An event must meet every condition that is set.
#[derive(Clone, Debug, PartialEq)]
pub struct EventFilter {
    /// Event ids, or prefixes of them.
    pub ids: Vec<String>,
    pub turbine: Option<TurbineId>,
    pub kind: Option<EventKind>,
    pub period: Period,
}

impl EventFilter {
    /// The filter that matches every event.
    pub const ALL: Self = Self {
        ids: Vec::new(),
        turbine: None,
        kind: None,
        period: Period::ALWAYS,
    };
}

/// What a withdrawal of rows removes from the history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Withdrawn {
    pub rows: u64,
    pub values: u64,
    /// The period from the first affected row to the end of the last.
    pub period: Period,
    /// The number of the correction that records the withdrawal. `None` on a dry run.
    pub correction: Option<u32>,
}

impl Registry {
    fn corrections(&self) -> CorrectionServiceClient<Link> {
        CorrectionServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Renames a signal. Set `rename.merged` to merge it into an existing signal.
    #[compiled_once]
    pub async fn rename_signal(
        &self,
        farm: &FarmId,
        rename: Rename<SignalName>,
        note: String,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::RenameSignalRequest {
            farm: farm.to_string(),
            signal: rename.from.to_string(),
            to: rename.to.to_string(),
            merge: rename.merged,
            note,
            dry_run,
        };
        let result = self.corrections().rename_signal(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    /// Renames a turbine. Set `rename.merged` to merge it into an existing turbine.
    #[compiled_once]
    pub async fn rename_turbine(
        &self,
        farm: &FarmId,
        rename: Rename<TurbineId>,
        note: String,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::RenameTurbineRequest {
            farm: farm.to_string(),
            turbine: rename.from.to_string(),
            to: rename.to.to_string(),
            merge: rename.merged,
            note,
            dry_run,
        };
        let result = self.corrections().rename_turbine(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    #[compiled_once]
    pub async fn set_retired(
        &self,
        farm: &FarmId,
        turbine: &TurbineId,
        retired: bool,
        note: String,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::SetTurbineRetiredRequest {
            farm: farm.to_string(),
            turbine: turbine.to_string(),
            retired,
            note,
            dry_run,
        };
        let result = self.corrections().set_turbine_retired(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    /// Replaces the event whose id is or starts with `id`.
    #[compiled_once]
    pub async fn edit_event(
        &self,
        farm: &FarmId,
        id: String,
        event: Event,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::EditEventRequest {
            farm: farm.to_string(),
            id,
            event: Some(event.to_wire()),
            dry_run,
        };
        let result = self.corrections().edit_event(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    #[compiled_once]
    pub async fn delete_events(
        &self,
        farm: &FarmId,
        filter: EventFilter,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::DeleteEventsRequest {
            farm: farm.to_string(),
            ids: filter.ids,
            turbine: or_empty(filter.turbine),
            kind: filter.kind.to_wire().unwrap_or_default(),
            period: Some(filter.period.to_wire()),
            dry_run,
        };
        let result = self.corrections().delete_events(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    #[compiled_once]
    pub async fn undo_correction(
        &self,
        farm: &FarmId,
        number: u32,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let request = v1::UndoCorrectionRequest {
            farm: farm.to_string(),
            number,
            dry_run,
        };
        let result = self.corrections().undo_correction(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.changes)
    }

    /// Returns what the detector needs to monitor a farm. If `event_revision` is given, the plan
    /// also has the period in which events have changed since that revision.
    #[compiled_once]
    pub async fn monitoring_plan(
        &self,
        farm: &FarmId,
        event_revision: Option<u64>,
    ) -> Result<MonitoringPlan> {
        let request = v1::GetMonitoringPlanRequest {
            farm: farm.to_string(),
            event_revision,
        };
        let result = self.corrections().get_monitoring_plan(request).await;
        let response = self.peer.unpack(result)?;
        required(response.plan, "plan")
    }

    /// Records that `by` has withdrawn `values` values, and returns the correction's number.
    #[compiled_once]
    pub async fn record_withdrawal(
        &self,
        farm: &FarmId,
        withdrawal: Withdrawal,
        values: u64,
        by: String,
        note: String,
    ) -> Result<u32> {
        let request = v1::RecordWithdrawalRequest {
            farm: farm.to_string(),
            withdrawal: Some(withdrawal.to_wire()),
            by,
            note,
            values,
        };
        let result = self.corrections().record_withdrawal(request).await;
        let response = self.peer.unpack(result)?;
        Ok(response.number)
    }

    #[compiled_once]
    pub async fn record_replay(&self, farm: &FarmId, period: Period, by: String) -> Result<()> {
        let request = v1::RecordReplayRequest {
            farm: farm.to_string(),
            period: Some(period.to_wire()),
            by,
        };
        let result = self.corrections().record_replay(request).await;
        self.peer.unpack(result).map(drop)
    }

    #[compiled_once]
    pub async fn record_expiry(&self, farm: &FarmId, detail: String) -> Result<()> {
        let request = v1::RecordExpiryRequest {
            farm: farm.to_string(),
            detail,
        };
        let result = self.corrections().record_expiry(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// Deletes the registry's records of a farm, and returns what was deleted. This is for services
    /// only; users call [`Detector::delete_farm`].
    #[compiled_once]
    pub async fn forget_farm(
        &self,
        farm: &FarmId,
        by: String,
        dry_run: bool,
    ) -> Result<FarmContents> {
        let request = v1::ForgetFarmRequest {
            farm: farm.to_string(),
            by,
            dry_run,
        };
        let result = self.corrections().forget_farm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.deleted, "deleted")
    }
}

impl Detector {
    /// Withdraws the selected rows. If the selection names signals, only their values are
    /// withdrawn.
    #[compiled_once]
    pub async fn withdraw_rows(
        &self,
        selection: &Selection,
        note: String,
        dry_run: bool,
    ) -> Result<Withdrawn> {
        let request = v1::WithdrawRowsRequest {
            farm: selection.farm.to_string(),
            turbines: names(&selection.turbines),
            signals: names(&selection.signals),
            period: Some(selection.period.to_wire()),
            note,
            dry_run,
        };
        let result = self.rpc().withdraw_rows(request).await;
        let response = self.peer.unpack(result)?;
        Ok(Withdrawn {
            rows: response.rows,
            values: response.values,
            period: period(response.period)?,
            correction: (response.correction > 0).then_some(response.correction),
        })
    }

    /// Starts monitoring the farm again at `from`, or at its first row if that is `None`.
    /// [`catch_up`](Self::catch_up) waits for the replay to finish.
    #[compiled_once]
    pub async fn replay(&self, farm: &FarmId, from: Option<Timestamp>) -> Result<()> {
        let request = v1::ReplayRequest {
            farm: farm.to_string(),
            from: from.to_wire(),
        };
        let result = self.rpc().replay(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// Deletes a farm, and returns what was deleted, or on a dry run what would be.
    #[compiled_once]
    pub async fn delete_farm(&self, farm: &FarmId, dry_run: bool) -> Result<FarmContents> {
        let request = v1::DeleteFarmRequest {
            farm: farm.to_string(),
            dry_run,
        };
        let result = self.rpc().delete_farm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.deleted, "deleted")
    }
}
