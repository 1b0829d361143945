//! The calls that add and list events.

use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Answer, Caller, EventFilter, answer,
    wire::{self, Wire},
};
use tonic::Request;

use crate::{
    events::{listing, recalling},
    state::Registry,
};

pub(super) async fn put_events(
    registry: &Registry,
    request: Request<v1::PutEventsRequest>,
) -> Answer<v1::PutEventsResponse> {
    let (caller, request) = Caller::of(request)?;
    let author = registry.author(caller.name);

    answer(async {
        let farm = caller.grant.authorise_farm(&request.farm)?;
        let events = Wire::from_wire(request.events)?;
        recalling::recall_and_put(&registry.archive, &farm, author, events).await?;
        registry.announce_farm_change(farm);
        Ok(v1::PutEventsResponse {})
    })
    .await
}

pub(super) async fn list_events(
    registry: &Registry,
    request: Request<v1::ListEventsRequest>,
) -> Answer<v1::ListEventsResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(async {
        let farm = caller.grant.authorise_farm(&request.farm)?;
        let filter = EventFilter {
            ids: Vec::new(),
            turbine: wire::parse_optional(&request.turbine)?,
            kind: wire::optional_enum(request.kind)?,
            period: wire::period(request.period)?,
        };
        let (events, next_page_token) = listing::list(
            &registry.archive,
            &farm,
            &filter,
            request.page_size,
            &request.page_token,
        )
        .await?;
        Ok(v1::ListEventsResponse {
            events: events.to_wire(),
            next_page_token,
        })
    })
    .await
}
