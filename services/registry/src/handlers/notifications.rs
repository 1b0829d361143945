//! The handlers of `NotificationService`.

use rotorwatch_domain::notification::Subscription;
use rotorwatch_proto::v1::{self, notification_service_server::NotificationService};
use rotorwatch_rpc::{
    Answer, Caller, answer,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::Request;

use crate::{
    notifications::channel_setup::{save_channel, send_test},
    records::channels,
    state::Registry,
};

#[tonic::async_trait]
impl NotificationService for Registry {
    async fn put_channel(
        &self,
        request: Request<v1::PutChannelRequest>,
    ) -> Answer<v1::PutChannelResponse> {
        let (caller, request) = Caller::of(request)?;
        let author = self.author(caller.name);

        answer(async {
            let subscription =
                Option::<Subscription>::from_wire(request.subscription)?.unwrap_or_default();
            if subscription.farms.is_empty() {
                caller.grant.require_all_farms("a channel for all farms")?;
            }
            for farm in &subscription.farms {
                caller.grant.authorise_farm(farm.as_str())?;
            }

            let name = request.name.parse()?;
            let destination = wire::required(request.destination, "destination")?;
            let channel =
                save_channel(self, author, caller.grant, name, destination, subscription).await?;
            let public_url = self.notifier.public_url()?.to_string();
            Ok(v1::PutChannelResponse {
                channel: Some(channel.to_wire()),
                public_url,
            })
        })
        .await
    }

    async fn list_channels(
        &self,
        request: Request<v1::ListChannelsRequest>,
    ) -> Answer<v1::ListChannelsResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(self.records.read(move |records| {
            let page_size = PageRequest::new(request.page_size, "")?.size();
            let (channels, next_page_token) =
                channels::list(records, &caller.grant, &request.page_token, page_size)?;
            Ok(v1::ListChannelsResponse {
                channels: channels.to_wire(),
                next_page_token,
            })
        }))
        .await
    }

    async fn test_channel(
        &self,
        request: Request<v1::TestChannelRequest>,
    ) -> Answer<v1::TestChannelResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let name = request.name.parse()?;
            send_test(self, &caller.name, caller.grant, name, request.digest).await?;
            Ok(v1::TestChannelResponse {})
        })
        .await
    }

    async fn delete_channel(
        &self,
        request: Request<v1::DeleteChannelRequest>,
    ) -> Answer<v1::DeleteChannelResponse> {
        let (caller, request) = Caller::of(request)?;
        let mut author = self.author(caller.name);

        answer(async {
            let name = request.name.parse()?;
            self.records
                .write(move |records| channels::delete(records, &mut author, &caller.grant, &name))
                .await?;
            self.notifier.wake();
            Ok(v1::DeleteChannelResponse {})
        })
        .await
    }
}
