//! The registry's calls that manage notification channels.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{
    Result,
    notification::{Channel, ChannelName, Destination, Subscription},
};
use rotorwatch_proto::v1::{self, notification_service_client::NotificationServiceClient};

use super::{Link, PAGE_SIZE, Registry, all_pages};
use crate::{
    MAX_MESSAGE_BYTES,
    wire::{Wire, required},
};

impl Registry {
    fn notifications(&self) -> NotificationServiceClient<Link> {
        NotificationServiceClient::new(self.peer.link())
            .max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Adds or replaces a channel. Returns the stored channel, and the console URL that the links
    /// in its messages lead to.
    #[compiled_once]
    pub async fn put_channel(
        &self,
        name: &ChannelName,
        destination: Destination,
        subscription: Subscription,
    ) -> Result<(Channel, String)> {
        let request = v1::PutChannelRequest {
            name: name.to_string(),
            destination: Some(destination.to_wire()),
            subscription: Some(subscription.to_wire()),
        };
        let result = self.notifications().put_channel(request).await;
        let response = self.peer.unpack(result)?;
        Ok((required(response.channel, "channel")?, response.public_url))
    }

    #[compiled_once]
    pub async fn channels(&self) -> Result<Vec<Channel>> {
        all_pages(|page_token| async move {
            let request = v1::ListChannelsRequest {
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.notifications().list_channels(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.channels, page.next_page_token))
        })
        .await
    }

    /// Sends a test message, or the current digest if `digest` is set. Fails if it is not
    /// delivered.
    #[compiled_once]
    pub async fn test_channel(&self, name: &ChannelName, digest: bool) -> Result<()> {
        let request = v1::TestChannelRequest {
            name: name.to_string(),
            digest,
        };
        let result = self.notifications().test_channel(request).await;
        self.peer.unpack(result).map(drop)
    }

    #[compiled_once]
    pub async fn delete_channel(&self, name: &ChannelName) -> Result<()> {
        let request = v1::DeleteChannelRequest {
            name: name.to_string(),
        };
        let result = self.notifications().delete_channel(request).await;
        self.peer.unpack(result).map(drop)
    }
}
