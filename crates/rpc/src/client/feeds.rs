//! The registry's calls that record and list the state of feeds.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    FarmId, Result,
    feed::{Feed, FeedName, FeedReport},
};
use rotorwatch_proto::v1::{self, feed_service_client::FeedServiceClient};

use super::{Link, PAGE_SIZE, Registry, all_pages};
use crate::{
    MAX_MESSAGE_BYTES,
    wire::{Wire, or_empty},
};

impl Registry {
    fn feed_service(&self) -> FeedServiceClient<Link> {
        FeedServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    #[compiled_once]
    pub async fn report_feed(
        &self,
        farm: &FarmId,
        name: &FeedName,
        report: FeedReport,
    ) -> Result<()> {
        let request = v1::ReportFeedRequest {
            farm: farm.to_string(),
            name: name.to_string(),
            report: Some(report.to_wire()),
        };
        let result = self.feed_service().report_feed(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// Lists the feeds of one farm, or of every farm that the caller may see.
    #[compiled_once]
    pub async fn feeds(&self, farm: Option<&FarmId>) -> Result<Vec<Feed>> {
        all_pages(|page_token| async move {
            let request = v1::ListFeedsRequest {
                farm: or_empty(farm),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.feed_service().list_feeds(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.feeds, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn delete_feed(&self, farm: &FarmId, name: &FeedName) -> Result<()> {
        let request = v1::DeleteFeedRequest {
            farm: farm.to_string(),
            name: name.to_string(),
        };
        let result = self.feed_service().delete_feed(request).await;
        self.peer.unpack(result).map(drop)
    }
}
