//! The handlers that store, monitor, correct and read a farm's rows.

use async_stream::try_stream;
use futures::{Stream, StreamExt, TryStreamExt};
use rotorwatch_domain::{Error, Result, Timestamp};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Relay, Responses, Selection,
    wire::{self, Wire},
};
use tonic::{Status, Streaming};

use super::call::{Call, Route, local_farm_or_relay};
use crate::{
    history::{corrections, ingest, reading, recognition},
    monitoring::run,
};

/// Converts the status with which a caller's stream of messages failed.
fn stream_error(status: Status) -> Error {
    if status.code() == tonic::Code::Unavailable {
        Error::unavailable(status.message())
    } else {
        Error::invalid(status.message()).caused_by(status)
    }
}

fn parse_selection(
    farm: &str,
    turbines: Vec<String>,
    period: Option<v1::Period>,
) -> Result<Selection> {
    Ok(Selection {
        turbines: wire::parse_names(turbines)?,
        ..Selection::of(&farm.parse()?, wire::period(period)?)
    })
}

pub(super) async fn ingest(
    call: Call,
    mut stream: Streaming<v1::IngestRequest>,
) -> Result<v1::IngestResponse> {
    let Some(first) = stream.message().await.map_err(stream_error)? else {
        return Ok(v1::IngestResponse::default());
    };
    let farm_name = first.farm.clone();
    let messages = futures::stream::iter([Ok(first)]).chain(stream);
    let farm = match call.route(&farm_name).await? {
        Route::Local(farm) => farm,
        Route::Remote(relay) => return relay_ingest(&relay, messages).await,
    };

    let messages = messages.map(|message| {
        let message = message.map_err(stream_error)?;
        Ok((message.farm.parse()?, Wire::from_wire(message.turbines)?))
    });
    let (counts, notes) = ingest::store(&call.detector, &farm, messages).await?;
    Ok(v1::IngestResponse {
        rows: counts.rows,
        late_rows: counts.late_rows,
        stray_rows: counts.stray_rows,
        notes,
    })
}

/// Passes an `Ingest` call on to the farm's shard.
async fn relay_ingest(
    relay: &Relay,
    messages: impl Stream<Item = Result<v1::IngestRequest, Status>> + Send + 'static,
) -> Result<v1::IngestResponse> {
    let (failure_sender, mut failure_receiver) = tokio::sync::mpsc::channel(1);
    let messages = messages.map(move |message| {
        message.unwrap_or_else(|status| {
            let _ = failure_sender.try_send(status);
            // A message without a farm makes the other shard refuse the broken call, instead of
            // taking it as complete.
            v1::IngestRequest::default()
        })
    });

    let response = relay.ingest(messages).await;
    match failure_receiver.try_recv() {
        Ok(status) => Err(stream_error(status)),
        Err(_) => response,
    }
}

pub(super) async fn recognise_signals(
    call: Call,
    request: v1::RecogniseSignalsRequest,
) -> Result<v1::RecogniseSignalsResponse> {
    let farm = call.grant().authorise_farm(&request.farm)?;
    let sample = Wire::from_wire(request.turbines)?;
    let recognised = recognition::recognise_signals(&call.detector, &farm, sample).await?;
    Ok(v1::RecogniseSignalsResponse {
        signals: recognised.signals.to_wire(),
        notes: recognised.notes,
    })
}

/// Brings a farm up to date, and streams the fraction that is done. The work goes on even if the
/// caller leaves.
pub(super) async fn catch_up(
    call: Call,
    request: v1::CatchUpRequest,
) -> Result<Responses<v1::CatchUpResponse>> {
    let farm = local_farm_or_relay!(call, request.farm, stream catch_up(request));
    let mut fraction_done = farm.fraction_done.subscribe();
    let detector = call.detector.clone();
    let catching_up = async move { run::catch_up(&detector, &farm).await };
    let mut catching_up = Box::pin(call.detector.background.detach(catching_up));

    Ok(call.respond(try_stream! {
        let outcome = loop {
            tokio::select! {
                outcome = &mut catching_up => break outcome,
                Ok(()) = fraction_done.changed() => {}
            }
            let fraction = *fraction_done.borrow();
            yield v1::CatchUpResponse { fraction };
        };
        outcome?;
        yield v1::CatchUpResponse { fraction: 1.0 };
    }))
}

pub(super) async fn withdraw_rows(
    call: Call,
    request: v1::WithdrawRowsRequest,
) -> Result<v1::WithdrawRowsResponse> {
    let farm = local_farm_or_relay!(call, request.farm, withdraw_rows(request));
    let selection = Selection {
        signals: wire::parse_names(request.signals)?,
        ..parse_selection(&request.farm, request.turbines, request.period)?
    };

    let detector = call.detector.clone();
    let by = call.caller.name;
    let withdrawing = async move {
        corrections::withdraw(
            &detector,
            &farm,
            selection,
            by,
            request.note,
            request.dry_run,
        )
        .await
    };
    let withdrawn = call.detector.background.detach(withdrawing).await?;
    Ok(v1::WithdrawRowsResponse {
        rows: withdrawn.rows,
        values: withdrawn.values,
        period: Some(withdrawn.period.to_wire()),
        correction: withdrawn.correction.unwrap_or_default(),
    })
}

pub(super) async fn replay(call: Call, request: v1::ReplayRequest) -> Result<v1::ReplayResponse> {
    let farm = local_farm_or_relay!(call, request.farm, replay(request));
    let from = Option::<Timestamp>::from_wire(request.from)?.unwrap_or(Timestamp::MIN);
    corrections::request_replay(&call.detector, &farm, from, call.caller.name).await?;
    Ok(v1::ReplayResponse {})
}

pub(super) async fn read_rows(
    call: Call,
    request: v1::ReadRowsRequest,
) -> Result<Responses<v1::ReadRowsResponse>> {
    let farm = local_farm_or_relay!(call, request.farm, stream read_rows(request));
    let selection = Selection {
        signals: wire::parse_names(request.signals)?,
        ..parse_selection(&request.farm, request.turbines, request.period)?
    };
    let rows = reading::rows(farm, call.detector.budget.clone(), selection);
    Ok(call.respond(rows.map_ok(|rows| v1::ReadRowsResponse {
        rows: Some(rows.to_wire()),
    })))
}

pub(super) async fn read_scores(
    call: Call,
    request: v1::ReadScoresRequest,
) -> Result<Responses<v1::ReadScoresResponse>> {
    let farm = local_farm_or_relay!(call, request.farm, stream read_scores(request));
    let signals = wire::parse_names(request.signals)?;
    let components = wire::parse_names(request.components)?;
    let selection = Selection {
        signals,
        components,
        ..parse_selection(&request.farm, request.turbines, request.period)?
    };
    let scores = reading::scores(farm, call.detector.budget.clone(), selection);
    Ok(call.respond(scores.map_ok(Wire::to_wire)))
}

pub(super) async fn read_daily_levels(
    call: Call,
    request: v1::ReadDailyLevelsRequest,
) -> Result<Responses<v1::ReadDailyLevelsResponse>> {
    let farm = local_farm_or_relay!(call, request.farm, stream read_daily_levels(request));
    let selection = parse_selection(&request.farm, request.turbines, request.period)?;
    let levels = reading::daily_levels(farm, call.detector.budget.clone(), selection);
    Ok(call.respond(levels.map_ok(Wire::to_wire)))
}

pub(super) async fn read_losses(
    call: Call,
    request: v1::ReadLossesRequest,
) -> Result<Responses<v1::ReadLossesResponse>> {
    local_farm_or_relay!(call, request.farm, stream read_losses(request));
    let selection = parse_selection(&request.farm, request.turbines, request.period)?;
    let months = reading::monthly_losses(call.detector.clone(), selection, request.totals_only);
    Ok(call.respond(months.map_ok(|month| v1::ReadLossesResponse {
        month: Some(month.to_wire()),
    })))
}
