//! The registry's service for tokens.

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Checksum, Grant, Result, Secret, Timestamp, Token, TokenName};
use rotorwatch_proto::v1::{self, access_service_client::AccessServiceClient};

use super::{Link, PAGE_SIZE, Registry, all_pages};
use crate::{
    MAX_MESSAGE_BYTES,
    wire::{Wire, required},
};

impl Registry {
    fn access(&self) -> AccessServiceClient<Link> {
        AccessServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    #[compiled_once]
    pub async fn create_token(
        &self,
        grant: Grant,
        expires_at: Option<Timestamp>,
    ) -> Result<Secret> {
        let request = v1::CreateTokenRequest {
            grant: Some(grant.to_wire()),
            expires_at: expires_at.to_wire(),
        };
        Ok(Secret::new(
            &self
                .0
                .unpack(self.access().create_token(request).await)?
                .secret,
        ))
    }

    #[compiled_once]
    pub async fn tokens(&self) -> Result<Vec<Token>> {
        all_pages(|page_token| async move {
            let page = self.0.unpack(
                self.access()
                    .list_tokens(v1::ListTokensRequest {
                        page_size: PAGE_SIZE,
                        page_token,
                    })
                    .await,
            )?;
            Ok((page.tokens, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn revoke_token(&self, name: &TokenName) -> Result<Token> {
        let request = v1::RevokeTokenRequest {
            name: name.to_string(),
        };
        required(
            self.0
                .unpack(self.access().revoke_token(request).await)?
                .token,
            "token",
        )
    }

    /// What this client may do. Absent if the services run without authentication.
    #[compiled_once]
    pub async fn caller(&self) -> Result<Option<Grant>> {
        Wire::from_wire(
            self.0
                .unpack(self.access().get_caller(v1::GetCallerRequest {}).await)?
                .grant,
        )
    }

    pub(crate) async fn check_token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let request = v1::CheckTokenRequest {
            checksum: fingerprint.to_string(),
        };
        Wire::from_wire(
            self.0
                .unpack(self.access().check_token(request).await)?
                .token,
        )
    }
}
