//! The handlers that add, list and delete webhooks.

use rotorwatch_domain::Result;
use rotorwatch_proto::v1;
use rotorwatch_rpc::wire::{self, Wire};
use rotorwatch_store::PageRequest;

use super::{
    call::{Call, local_farm_or_relay},
    listing::PageRoute,
};
use crate::{
    alarms::webhook_config::{self, WebhookChange},
    records::webhooks,
};

pub(super) async fn put_webhook(
    call: Call,
    request: v1::PutWebhookRequest,
) -> Result<v1::PutWebhookResponse> {
    let farm = local_farm_or_relay!(call, request.farm, put_webhook(request));
    let change = WebhookChange {
        secret: request.secret,
        min_severity: wire::optional_enum(request.min_severity)?,
        overlap_hours: request.overlap_hours,
    };
    let min_severity = webhook_config::put(&call.detector, &farm, &request.url, change).await?;
    Ok(v1::PutWebhookResponse {
        min_severity: min_severity.to_wire(),
    })
}

pub(super) async fn list_webhooks(
    call: Call,
    mut request: v1::ListWebhooksRequest,
) -> Result<v1::ListWebhooksResponse> {
    let route = PageRoute::new(&call, &request.farm, &request.page_token).await?;
    request.page_token.clone_from(&route.shard_token);
    let page = match &route.relay {
        Some(relay) => relay.unpack(relay.rpc().list_webhooks(request).await)?,
        None => list_local_webhooks(&call, request).await?,
    };
    Ok(v1::ListWebhooksResponse {
        webhooks: page.webhooks,
        next_page_token: route.next_token(page.next_page_token),
    })
}

async fn list_local_webhooks(
    call: &Call,
    request: v1::ListWebhooksRequest,
) -> Result<v1::ListWebhooksResponse> {
    let farms = call.grant().farms_to_list(&request.farm)?;
    let page_request = PageRequest::new(request.page_size, &request.page_token)?;
    let page = call
        .detector
        .records
        .read(move |records| {
            page_request.across_farms(&farms, |farm, page| webhooks::list(records, farm, page))
        })
        .await?;
    Ok(v1::ListWebhooksResponse {
        webhooks: page.items.to_wire(),
        next_page_token: page.next_token,
    })
}

pub(super) async fn delete_webhook(
    call: Call,
    request: v1::DeleteWebhookRequest,
) -> Result<v1::DeleteWebhookResponse> {
    let farm = local_farm_or_relay!(call, request.farm, delete_webhook(request));
    webhook_config::delete(&call.detector, &farm, &request.url).await?;
    Ok(v1::DeleteWebhookResponse {})
}
