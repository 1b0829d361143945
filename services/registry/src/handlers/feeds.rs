//! The handlers of `FeedService`.

use rotorwatch_domain::feed::FeedReport;
use rotorwatch_proto::v1::{self, feed_service_server::FeedService};
use rotorwatch_rpc::{Answer, Caller, answer, wire::Wire};
use rotorwatch_store::PageRequest;
use tonic::Request;

use super::farm_scope::farms_to_list;
use crate::{records::feeds, state::Registry};

#[tonic::async_trait]
impl FeedService for Registry {
    async fn report_feed(
        &self,
        request: Request<v1::ReportFeedRequest>,
    ) -> Answer<v1::ReportFeedResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(self.records.write(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            let report = FeedReport::from_wire(request.report.unwrap_or_default())?;
            feeds::report(records, farm, request.name.parse()?, report)?;
            Ok(v1::ReportFeedResponse {})
        }))
        .await
    }

    async fn list_feeds(
        &self,
        request: Request<v1::ListFeedsRequest>,
    ) -> Answer<v1::ListFeedsResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(self.records.read(move |records| {
            let farms = farms_to_list(records, &caller.grant, &request.farm)?;
            let page_request = PageRequest::new(request.page_size, &request.page_token)?;
            let page =
                page_request.across_farms(&farms, |farm, page| feeds::list(records, farm, page))?;
            Ok(v1::ListFeedsResponse {
                feeds: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    async fn delete_feed(
        &self,
        request: Request<v1::DeleteFeedRequest>,
    ) -> Answer<v1::DeleteFeedResponse> {
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(caller.name);

        answer(self.records.write(move |records| {
            let farm = caller.grant.authorise_farm(&request.farm)?;
            feeds::delete(records, &mut author, &farm, &request.name.parse()?)?;
            Ok(v1::DeleteFeedResponse {})
        }))
        .await
    }
}
