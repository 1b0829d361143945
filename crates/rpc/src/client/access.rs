//! The registry's calls that manage access tokens.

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
        AccessServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Creates a token with the given grant, and returns its secret.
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
        let result = self.access().create_token(request).await;
        let response = self.peer.unpack(result)?;
        Ok(Secret::new(&response.secret))
    }

    #[compiled_once]
    pub async fn tokens(&self) -> Result<Vec<Token>> {
        all_pages(|page_token| async move {
            let request = v1::ListTokensRequest {
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.access().list_tokens(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.tokens, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn revoke_token(&self, name: &TokenName) -> Result<Token> {
        let request = v1::RevokeTokenRequest {
            name: name.to_string(),
        };
        let result = self.access().revoke_token(request).await;
        let response = self.peer.unpack(result)?;
        required(response.token, "token")
    }

    /// Returns what this client may do, or `None` if the services run without authentication.
    #[compiled_once]
    pub async fn caller(&self) -> Result<Option<Grant>> {
        let result = self.access().get_caller(v1::GetCallerRequest {}).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.grant)
    }

    /// Looks up the stored token whose secret has this fingerprint.
    pub(crate) async fn check_token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let request = v1::CheckTokenRequest {
            checksum: fingerprint.to_string(),
        };
        let result = self.access().check_token(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.token)
    }
}
