//! The handlers of `AccessService`, and the keyring in which the server looks up tokens.
//!
//! Tokens are timed by the wall clock, even if the registry's clock is manual.

use rotorwatch_domain::{Checksum, Result, Timestamp, Token};
use rotorwatch_proto::v1::{self, access_service_server::AccessService};
use rotorwatch_rpc::{
    Answer, Caller, Keyring, answer, fingerprint, new_secret,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::{Request, Response};

use crate::{records::tokens, state::Registry};

#[tonic::async_trait]
impl Keyring for Registry {
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let fingerprint = fingerprint.clone();
        self.records
            .read(move |records| tokens::find_unrevoked(records, &fingerprint))
            .await
    }
}

#[tonic::async_trait]
impl AccessService for Registry {
    async fn create_token(
        &self,
        request: Request<v1::CreateTokenRequest>,
    ) -> Answer<v1::CreateTokenResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let token = Token {
                grant: wire::required(request.grant, "grant")?,
                created_at: Timestamp::now(),
                created_by: caller.name,
                expires_at: Wire::from_wire(request.expires_at)?,
                revoked_at: None,
                revoked_by: None,
            };
            let secret = new_secret()?;
            let fingerprint = fingerprint(secret.reveal());

            let writing = self.records.write(move |records| {
                tokens::create(records, &fingerprint, &token)?;
                Ok(token)
            });
            let token = writing.await?;
            tracing::info!(
                name = %token.grant.name,
                role = %token.grant.role,
                by = token.created_by,
                "token created"
            );
            Ok(v1::CreateTokenResponse {
                token: Some(token.to_wire()),
                secret: secret.reveal().to_owned(),
            })
        })
        .await
    }

    async fn list_tokens(
        &self,
        request: Request<v1::ListTokensRequest>,
    ) -> Answer<v1::ListTokensResponse> {
        let request = request.into_inner();

        answer(self.records.read(move |records| {
            let page_request = PageRequest::new(request.page_size, &request.page_token)?;
            let page = tokens::list(records, &page_request)?;
            Ok(v1::ListTokensResponse {
                tokens: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    async fn revoke_token(
        &self,
        request: Request<v1::RevokeTokenRequest>,
    ) -> Answer<v1::RevokeTokenResponse> {
        let (caller, request) = Caller::of(request)?;

        answer(async {
            let name = request.name.parse()?;
            let token = self
                .records
                .write(move |records| tokens::revoke(records, &name, caller.name, Timestamp::now()))
                .await?;
            tracing::info!(name = %token.grant.name, by = token.revoked_by, "token revoked");
            Ok(v1::RevokeTokenResponse {
                token: Some(token.to_wire()),
            })
        })
        .await
    }

    async fn get_caller(
        &self,
        request: Request<v1::GetCallerRequest>,
    ) -> Answer<v1::GetCallerResponse> {
        let (caller, _) = Caller::of(request)?;
        Ok(Response::new(v1::GetCallerResponse {
            grant: caller.is_authenticated.then_some(caller.grant).to_wire(),
        }))
    }

    async fn check_token(
        &self,
        request: Request<v1::CheckTokenRequest>,
    ) -> Answer<v1::CheckTokenResponse> {
        let checksum = request.into_inner().checksum;

        answer(async {
            let token = self.token(&checksum.try_into()?).await?;
            Ok(v1::CheckTokenResponse {
                token: token.to_wire(),
            })
        })
        .await
    }
}
