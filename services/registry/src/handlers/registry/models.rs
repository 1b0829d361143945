//! The calls that read model versions.

use rotorwatch_domain::Code;
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Answer, Caller, ModelFilter, ModelName, answer,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::Request;

use crate::{handlers::farm_scope::farms_to_list, records::versions, state::Registry};

pub(super) async fn get_model_version(
    registry: &Registry,
    request: Request<v1::GetModelVersionRequest>,
) -> Answer<v1::GetModelVersionResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let name = ModelName::parse(
            &caller.grant,
            &request.farm,
            &request.turbine,
            request.version,
        )?;
        Ok(v1::GetModelVersionResponse {
            model: Some(versions::get(records, &name)?.to_wire()),
        })
    }))
    .await
}

/// A version that does not exist is no error: its position in the request is listed as missing.
pub(super) async fn batch_get_model_versions(
    registry: &Registry,
    request: Request<v1::BatchGetModelVersionsRequest>,
) -> Answer<v1::BatchGetModelVersionsResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let mut response = v1::BatchGetModelVersionsResponse::default();
        for (position, name) in (0..).zip(wire::check_batch_size(request.names)?) {
            let name = ModelName::parse(&caller.grant, &name.farm, &name.turbine, name.version)?;
            match versions::get(records, &name) {
                Err(error) if error.code == Code::NotFound => response.missing.push(position),
                model => response.models.push(model?.to_wire()),
            }
        }
        Ok(response)
    }))
    .await
}

pub(super) async fn list_model_versions(
    registry: &Registry,
    request: Request<v1::ListModelVersionsRequest>,
) -> Answer<v1::ListModelVersionsResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(registry.records.read(move |records| {
        let filter = ModelFilter {
            farm: None,
            turbine: wire::parse_optional(&request.turbine)?,
            stage: wire::optional_enum(request.stage)?,
            job: match request.job.as_str() {
                "" => None,
                id => Some(wire::id(id)?),
            },
        };
        let page_request = PageRequest::new(request.page_size, &request.page_token)?;
        let farms = farms_to_list(records, &caller.grant, &request.farm)?;

        let page = page_request.across_farms(&farms, |farm, page| {
            let farm_filter = ModelFilter {
                farm: farm.cloned(),
                ..filter.clone()
            };
            versions::list(records, &farm_filter, page)
        })?;
        Ok(v1::ListModelVersionsResponse {
            models: page.items.to_wire(),
            next_page_token: page.next_token,
        })
    }))
    .await
}
