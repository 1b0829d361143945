//! The calls about farms and their turbines.

use async_stream::try_stream;
use rotorwatch_domain::{AccessRole, Signal};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{Answer, Caller, Responses, answer, responses, wire::Wire};
use rotorwatch_store::PageRequest;
use tokio::sync::broadcast::error::RecvError;
use tonic::{Request, Response};

use crate::{
    records::{farms, placements, turbines},
    state::Registry,
};

pub(super) async fn put_farm(
    registry: &Registry,
    request: Request<v1::PutFarmRequest>,
) -> Answer<v1::PutFarmResponse> {
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);

    answer(async {
        if request.alarm_budget.is_some() {
            caller
                .grant
                .require(AccessRole::Operator, "setting the alarm budget")?;
        }
        let id = caller.grant.authorise_farm(&request.farm)?;
        let signals = Vec::<Signal>::from_wire(request.signals)?;

        let writing = registry.records.write(move |records| {
            let notes = farms::creation_notes(records, &id, &caller.grant)?;
            let farm = farms::put(records, &mut author, id, &signals, request.alarm_budget)?;
            Ok((farm, notes))
        });
        let (farm, notes) = writing.await?;
        registry.announce_farm_change(farm.id.clone());
        Ok(v1::PutFarmResponse {
            farm: Some(farm.to_wire()),
            notes,
        })
    })
    .await
}

pub(super) async fn get_farm(
    registry: &Registry,
    request: Request<v1::GetFarmRequest>,
) -> Answer<v1::GetFarmResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let farm = farms::get(records, &caller.grant.authorise_farm(&request.farm)?)?;
        Ok(v1::GetFarmResponse {
            farm: Some(farm.to_wire()),
        })
    }))
    .await
}

pub(super) async fn list_farms(
    registry: &Registry,
    request: Request<v1::ListFarmsRequest>,
) -> Answer<v1::ListFarmsResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let page_request = PageRequest::new(request.page_size, &request.page_token)?;
        let page = page_request.across_farms(&caller.grant.farms, |farm, page| {
            farms::list(records, farm, &request.prefix, page)
        })?;
        Ok(v1::ListFarmsResponse {
            farms: page.items.to_wire(),
            next_page_token: page.next_token,
        })
    }))
    .await
}

/// Streams the name of every farm, and then of each farm that changes.
pub(super) async fn watch_farms(registry: &Registry) -> Answer<Responses<v1::WatchFarmsResponse>> {
    let records = registry.records.clone();
    let mut changes = registry.farm_changed.subscribe();
    let farms = try_stream! {
        let mut changed = records.read(farms::ids).await?;
        loop {
            for farm in changed {
                yield v1::WatchFarmsResponse { farm: farm.to_string() };
            }
            changed = match changes.recv().await {
                Ok(farm) => vec![farm],
                Err(RecvError::Lagged(_)) => records.read(farms::ids).await?,
                Err(RecvError::Closed) => break,
            };
        }
    };
    Ok(Response::new(responses(farms, &registry.shutdown)))
}

pub(super) async fn put_turbines(
    registry: &Registry,
    request: Request<v1::PutTurbinesRequest>,
) -> Answer<v1::PutTurbinesResponse> {
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);

    answer(async {
        let farm = caller.grant.authorise_farm(&request.farm)?;
        let turbines = Wire::from_wire(request.turbines)?;
        let changed_farm = farm.clone();
        let writing = registry
            .records
            .write(move |records| turbines::put(records, &mut author, &changed_farm, turbines));
        let notes = writing.await?;
        if !notes.is_empty() {
            registry.announce_farm_change(farm);
        }
        Ok(v1::PutTurbinesResponse { notes })
    })
    .await
}

pub(super) async fn list_turbines(
    registry: &Registry,
    request: Request<v1::ListTurbinesRequest>,
) -> Answer<v1::ListTurbinesResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let page_request = PageRequest::new(request.page_size, &request.page_token)?;
        let farm = caller.grant.authorise_farm(&request.farm)?;
        let page = turbines::list(records, &farm, &page_request)?;
        Ok(v1::ListTurbinesResponse {
            turbines: page.items.to_wire(),
            next_page_token: page.next_token,
        })
    }))
    .await
}

pub(super) async fn place_farm(
    registry: &Registry,
    request: Request<v1::PlaceFarmRequest>,
) -> Answer<v1::PlaceFarmResponse> {
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);

    answer(async {
        let farm = caller.grant.authorise_farm(&request.farm)?;
        let placed_farm = farm.clone();
        let writing = registry.records.write(move |records| {
            placements::place(
                records,
                &mut author,
                &placed_farm,
                request.shard,
                request.moved_from,
            )
        });
        let placement = writing.await?;
        if placement.has_moved {
            registry.announce_farm_change(farm);
        }
        Ok(v1::PlaceFarmResponse {
            shard: placement.shard,
        })
    })
    .await
}
