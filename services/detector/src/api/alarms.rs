//! The handlers that find, list and follow alarms, and apply operators' actions to them.

use std::collections::BTreeMap;

use async_stream::try_stream;
use futures::{Stream, StreamExt, TryStreamExt, future::join_all};
use rotorwatch_domain::{Action, AlarmSearch, Annotation, Code, Cursor, Error, Result};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Relay, Responses, Retry,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;

use super::{
    call::{Call, local_farm_or_relay},
    listing::PageRoute,
};
use crate::{
    alarms::{actions, subscription},
    records::{alarm_log, alarms},
    state::farm::FarmHandle,
};

/// One step from the alarm log of one shard.
struct ShardStep {
    shard: u32,
    /// The step's cursor in that shard's log.
    cursor: u64,
    alarm: Option<v1::Alarm>,
}

pub(super) async fn get_alarm(
    call: Call,
    request: v1::GetAlarmRequest,
) -> Result<v1::GetAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    Ok(v1::GetAlarmResponse { alarm: Some(alarm) })
}

/// Finds the alarm whose id is or starts with `id`, on whichever shard has it. A shard's failure is
/// reported only if no other shard has the alarm.
async fn find_alarm(call: &Call, id: &str) -> Result<v1::Alarm> {
    let shards = call.shards_to_ask().into_iter();
    let answers = join_all(shards.map(|shard| find_alarm_on_shard(call, shard, id))).await;

    let mut matches = BTreeMap::new();
    let mut failure = alarms::unknown_id_error(id);
    for answer in answers {
        match answer {
            Ok(alarm) => {
                matches.insert(alarm.id.clone(), alarm);
            }
            Err(error) if error.code == Code::NotFound => {}
            Err(error) => failure = error,
        }
    }

    if matches.len() > 1 {
        Err(alarms::ambiguous_id_error(id))
    } else {
        matches.into_values().next().ok_or(failure)
    }
}

async fn find_alarm_on_shard(call: &Call, shard: u32, id: &str) -> Result<v1::Alarm> {
    let id = id.to_owned();
    if let Some(relay) = call.relay(shard)? {
        let request = v1::GetAlarmRequest { alarm: id };
        let response = relay.unpack(relay.rpc().get_alarm(request).await)?;
        return Ok(response.alarm.unwrap_or_default());
    }

    let grant = call.grant().clone();
    let alarm = call
        .detector
        .records
        .read(move |records| alarms::find(records, &id, &grant))
        .await?;
    Ok(call.known_kinds().alarm_message(alarm))
}

pub(super) async fn list_alarms(
    call: Call,
    mut request: v1::ListAlarmsRequest,
) -> Result<v1::ListAlarmsResponse> {
    // The first page of a listing of all farms has a cursor that covers every shard.
    let all_shards_cursor = if request.farm.is_empty() && request.page_token.is_empty() {
        Some(latest_cursor(&call).await?)
    } else {
        None
    };

    let route = PageRoute::new(&call, &request.farm, &request.page_token).await?;
    request.page_token.clone_from(&route.shard_token);
    let page = match &route.relay {
        Some(relay) => relay.unpack(relay.rpc().list_alarms(request).await)?,
        None => list_local_alarms(&call, request).await?,
    };
    Ok(v1::ListAlarmsResponse {
        alarms: page.alarms,
        next_page_token: route.next_token(page.next_page_token),
        cursor: all_shards_cursor.map_or(page.cursor, String::from),
    })
}

async fn list_local_alarms(
    call: &Call,
    request: v1::ListAlarmsRequest,
) -> Result<v1::ListAlarmsResponse> {
    let farms = call.grant().farms_to_list(&request.farm)?;
    let shard = call.detector.shard;
    let known_kinds = call.known_kinds();
    let reading = call.detector.records.read(move |records| {
        let cursor = Cursor::default()
            .with_position(shard, alarm_log::latest_cursor(records)?)
            .to_string();
        let page_request = PageRequest::new(request.page_size, &request.page_token)?;
        let search = AlarmSearch::from_wire(request)?;
        let page = page_request.across_farms(&farms, |farm, page| {
            let farm_search = AlarmSearch {
                farm: farm.cloned(),
                ..search.clone()
            };
            alarms::list(records, &farm_search, page)
        })?;
        Ok(v1::ListAlarmsResponse {
            alarms: page
                .items
                .into_iter()
                .map(|alarm| known_kinds.alarm_message(alarm))
                .collect(),
            next_page_token: page.next_token,
            cursor,
        })
    });
    reading.await
}

/// The cursor at the end of every shard's log.
async fn latest_cursor(call: &Call) -> Result<Cursor> {
    let mut cursor = Cursor::default();
    for shard in call.shards_to_ask() {
        let shard_cursor = match call.relay(shard)? {
            None => call.detector.records.read(alarm_log::latest_cursor).await?,
            Some(relay) => {
                // Every listing carries its shard's latest cursor, so the smallest one is enough.
                let request = v1::ListAlarmsRequest {
                    open_only: true,
                    page_size: 1,
                    ..Default::default()
                };
                let response = relay.unpack(relay.rpc().list_alarms(request).await)?;
                response.cursor.parse::<Cursor>()?.position_in(shard)
            }
        };
        cursor = cursor.with_position(shard, shard_cursor);
    }
    Ok(cursor)
}

/// Streams the steps of every shard after the request's cursor, as they are logged.
pub(super) async fn watch_alarms(
    call: Call,
    request: v1::WatchAlarmsRequest,
) -> Result<Responses<v1::WatchAlarmsResponse>> {
    // Without this check, the stream for a misspelt farm would stay empty for ever.
    if !request.farm.is_empty() {
        call.require_farm(&request.farm).await?;
    }
    let mut cursor: Cursor = request.cursor.parse()?;
    let farms = call.grant().farms_to_list(&request.farm)?;
    let known_kinds = call.known_kinds();

    let mut streams = Vec::new();
    for shard in call.shards_to_ask() {
        let after = cursor.position_in(shard);
        let steps = match call.relay(shard)? {
            None => subscription::follow_log(&call.detector, farms.clone(), after)
                .map_ok(move |(cursor, alarm)| ShardStep {
                    shard,
                    cursor,
                    alarm: Some(known_kinds.alarm_message(alarm)),
                })
                .boxed(),
            Some(relay) => follow_remote_log(relay, shard, request.farm.clone(), after).boxed(),
        };
        streams.push(steps);
    }

    let responses = futures::stream::select_all(streams).map_ok(move |step| {
        cursor = std::mem::take(&mut cursor).with_position(step.shard, step.cursor);
        v1::WatchAlarmsResponse {
            cursor: cursor.to_string(),
            alarm: step.alarm,
        }
    });
    Ok(call.respond(responses))
}

/// Streams another shard's steps after `cursor`. It reconnects after a retryable error, so the
/// other shards' steps go on while this one is down.
fn follow_remote_log(
    relay: Relay,
    shard: u32,
    farm: String,
    mut cursor: u64,
) -> impl Stream<Item = Result<ShardStep>> {
    try_stream! {
        let mut retry = Retry::default();
        loop {
            let request = v1::WatchAlarmsRequest {
                farm: farm.clone(),
                cursor: Cursor::default().with_position(shard, cursor).to_string(),
            };
            // A failure to connect becomes the stream's only item.
            let connected = relay.stream(relay.rpc().watch_alarms(request).await);
            let mut steps = futures::stream::iter([connected]).try_flatten();

            while let Some(step) = steps.next().await {
                if step.as_ref().is_err_and(Error::is_retryable) {
                    break;
                }
                let step = step?;
                retry.reset();
                cursor = step.cursor.parse::<Cursor>()?.position_in(shard);
                yield ShardStep { shard, cursor, alarm: step.alarm };
            }
            retry.pause().await;
        }
    }
}

pub(super) async fn acknowledge_alarm(
    call: Call,
    request: v1::AcknowledgeAlarmRequest,
) -> Result<v1::AcknowledgeAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    let farm = local_farm_or_relay!(call, alarm.farm, acknowledge_alarm(request));
    let alarm = apply_action(&call, &farm, alarm.id, Action::Acknowledge, request.note).await?;
    Ok(v1::AcknowledgeAlarmResponse { alarm: Some(alarm) })
}

pub(super) async fn snooze_alarm(
    call: Call,
    request: v1::SnoozeAlarmRequest,
) -> Result<v1::SnoozeAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    let action = Action::Snooze(wire::required(request.until, "until")?);
    let farm = local_farm_or_relay!(call, alarm.farm, snooze_alarm(request));
    let alarm = apply_action(&call, &farm, alarm.id, action, request.note).await?;
    Ok(v1::SnoozeAlarmResponse { alarm: Some(alarm) })
}

pub(super) async fn close_alarm(
    call: Call,
    request: v1::CloseAlarmRequest,
) -> Result<v1::CloseAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    let action = Action::Close(Wire::from_wire(request.verdict)?);
    let farm = local_farm_or_relay!(call, alarm.farm, close_alarm(request));
    let alarm = apply_action(&call, &farm, alarm.id, action, request.note).await?;
    Ok(v1::CloseAlarmResponse { alarm: Some(alarm) })
}

pub(super) async fn reopen_alarm(
    call: Call,
    request: v1::ReopenAlarmRequest,
) -> Result<v1::ReopenAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    let farm = local_farm_or_relay!(call, alarm.farm, reopen_alarm(request));
    let alarm = apply_action(&call, &farm, alarm.id, Action::Reopen, request.note).await?;
    Ok(v1::ReopenAlarmResponse { alarm: Some(alarm) })
}

/// Applies an action to an alarm of a local farm, and returns the changed alarm as a message.
async fn apply_action(
    call: &Call,
    farm: &FarmHandle,
    id: String,
    action: Action,
    note: String,
) -> Result<v1::Alarm> {
    let caller = call.caller.clone();
    let alarm = actions::apply(&call.detector, farm, id, action, caller, note).await?;
    Ok(call.known_kinds().alarm_message(alarm))
}

pub(super) async fn annotate_alarm(
    call: Call,
    request: v1::AnnotateAlarmRequest,
) -> Result<v1::AnnotateAlarmResponse> {
    let alarm = find_alarm(&call, &request.alarm).await?;
    let farm = local_farm_or_relay!(call, alarm.farm, annotate_alarm(request));
    let annotation = Annotation {
        comment: request.comment,
        assignee: request.assignee,
        work_order: request.work_order,
    };
    let caller = call.caller.clone();
    let alarm = actions::annotate(&call.detector, &farm, alarm.id, annotation, caller).await?;
    Ok(v1::AnnotateAlarmResponse {
        alarm: Some(call.known_kinds().alarm_message(alarm)),
    })
}
