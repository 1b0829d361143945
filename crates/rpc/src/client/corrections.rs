//! The calls that put a farm's history right. Those to the registry give the changes that they make, or on a dry run
//! would make.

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

/// Which of a farm's events. They must meet all that is given.
#[derive(Clone, Debug, PartialEq)]
pub struct EventFilter {
    /// Ids, or their first characters.
    pub ids: Vec<String>,
    pub turbine: Option<TurbineId>,
    pub kind: Option<EventKind>,
    pub period: Period,
}

impl EventFilter {
    pub const ALL: Self = Self {
        ids: Vec::new(),
        turbine: None,
        kind: None,
        period: Period::ALWAYS,
    };
}

/// What a withdrawal takes out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Withdrawn {
    pub rows: u64,
    pub values: u64,
    /// From the first of those rows to the end of the last.
    pub period: Period,
    /// The correction's number. Absent on a dry run.
    pub correction: Option<u32>,
}

impl Registry {
    fn corrections(&self) -> CorrectionServiceClient<Link> {
        CorrectionServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// `rename.merged` says whether a merge is meant.
    #[compiled_once]
    pub async fn rename_signal(
        &self,
        farm: &FarmId,
        rename: Rename<SignalName>,
        note: String,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let v1::Rename {
            from: signal,
            to,
            merged: merge,
            ..
        } = rename.to_wire();
        let request = v1::RenameSignalRequest {
            farm: farm.to_string(),
            signal,
            to,
            merge,
            note,
            dry_run,
        };
        Wire::from_wire(
            self.0
                .unpack(self.corrections().rename_signal(request).await)?
                .changes,
        )
    }

    /// `rename.merged` says whether a merge is meant.
    #[compiled_once]
    pub async fn rename_turbine(
        &self,
        farm: &FarmId,
        rename: Rename<TurbineId>,
        note: String,
        dry_run: bool,
    ) -> Result<Vec<AuditEntry>> {
        let v1::Rename {
            from: turbine,
            to,
            merged: merge,
            ..
        } = rename.to_wire();
        let request = v1::RenameTurbineRequest {
            farm: farm.to_string(),
            turbine,
            to,
            merge,
            note,
            dry_run,
        };
        Wire::from_wire(
            self.0
                .unpack(self.corrections().rename_turbine(request).await)?
                .changes,
        )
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
        Wire::from_wire(
            self.0
                .unpack(self.corrections().set_turbine_retired(request).await)?
                .changes,
        )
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
        Wire::from_wire(
            self.0
                .unpack(self.corrections().edit_event(request).await)?
                .changes,
        )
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
        Wire::from_wire(
            self.0
                .unpack(self.corrections().delete_events(request).await)?
                .changes,
        )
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
        Wire::from_wire(
            self.0
                .unpack(self.corrections().undo_correction(request).await)?
                .changes,
        )
    }

    /// With an `event_revision`, the plan says in which period events have changed since.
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
        required(
            self.0
                .unpack(self.corrections().get_monitoring_plan(request).await)?
                .plan,
            "plan",
        )
    }

    /// Gives the correction's number.
    #[compiled_once]
    pub async fn record_withdrawal(
        &self,
        farm: &FarmId,
        withdrawal: Withdrawal,
        values: u64,
        by: String,
        note: String,
    ) -> Result<u32> {
        let withdrawal = Some(withdrawal.to_wire());
        let request = v1::RecordWithdrawalRequest {
            farm: farm.to_string(),
            withdrawal,
            by,
            note,
            values,
        };
        Ok(self
            .0
            .unpack(self.corrections().record_withdrawal(request).await)?
            .number)
    }

    #[compiled_once]
    pub async fn record_replay(&self, farm: &FarmId, period: Period, by: String) -> Result<()> {
        let request = v1::RecordReplayRequest {
            farm: farm.to_string(),
            period: Some(period.to_wire()),
            by,
        };
        self.0
            .unpack(self.corrections().record_replay(request).await)
            .map(drop)
    }

    #[compiled_once]
    pub async fn record_expiry(&self, farm: &FarmId, detail: String) -> Result<()> {
        let request = v1::RecordExpiryRequest {
            farm: farm.to_string(),
            detail,
        };
        self.0
            .unpack(self.corrections().record_expiry(request).await)
            .map(drop)
    }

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
        required(
            self.0
                .unpack(self.corrections().forget_farm(request).await)?
                .deleted,
            "deleted",
        )
    }
}

impl Detector {
    /// Takes out the selection's rows, or its signals' values if it names any.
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
        let answer = self.0.unpack(self.rpc().withdraw_rows(request).await)?;
        Ok(Withdrawn {
            rows: answer.rows,
            values: answer.values,
            period: period(answer.period)?,
            correction: Some(answer.correction).filter(|&number| number > 0),
        })
    }

    /// Has the farm monitored again from a time on, or from its start. [`catch_up`](Self::catch_up) waits for it.
    #[compiled_once]
    pub async fn replay(&self, farm: &FarmId, from: Option<Timestamp>) -> Result<()> {
        let request = v1::ReplayRequest {
            farm: farm.to_string(),
            from: from.to_wire(),
        };
        self.0.unpack(self.rpc().replay(request).await).map(drop)
    }

    /// Gives what went, or on a dry run what would go.
    #[compiled_once]
    pub async fn delete_farm(&self, farm: &FarmId, dry_run: bool) -> Result<FarmContents> {
        let request = v1::DeleteFarmRequest {
            farm: farm.to_string(),
            dry_run,
        };
        required(
            self.0
                .unpack(self.rpc().delete_farm(request).await)?
                .deleted,
            "deleted",
        )
    }
}
