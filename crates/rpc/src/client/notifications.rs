//! The registry's service for notification channels.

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
        NotificationServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Adds or replaces a channel. Gives it as it is stored, and the console's address that its links lead to.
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
        let response = self
            .0
            .unpack(self.notifications().put_channel(request).await)?;
        Ok((required(response.channel, "channel")?, response.public_url))
    }

    #[compiled_once]
    pub async fn channels(&self) -> Result<Vec<Channel>> {
        all_pages(|page_token| async move {
            let request = v1::ListChannelsRequest {
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self
                .0
                .unpack(self.notifications().list_channels(request).await)?;
            Ok((page.channels, page.next_page_token))
        })
        .await
    }

    /// Sends a test message, or the present digest, and fails if it is not delivered.
    #[compiled_once]
    pub async fn test_channel(&self, name: &ChannelName, digest: bool) -> Result<()> {
        let request = v1::TestChannelRequest {
            name: name.to_string(),
            digest,
        };
        self.0
            .unpack(self.notifications().test_channel(request).await)
            .map(drop)
    }

    #[compiled_once]
    pub async fn delete_channel(&self, name: &ChannelName) -> Result<()> {
        let request = v1::DeleteChannelRequest {
            name: name.to_string(),
        };
        self.0
            .unpack(self.notifications().delete_channel(request).await)
            .map(drop)
    }
}
