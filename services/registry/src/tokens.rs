//! Tokens. Of each secret only its fingerprint is kept.

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{AccessRole, Checksum, Deed, Error, Result, Timestamp, Token, TokenName};
use rotorwatch_rpc::{Keyring, Retry, ServiceTokenChange};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use crate::{Registry, audit::Author};

/// By fingerprint. Those that have ended stay, as the record of who had access.
const TOKENS: Table<Token> = Table::new("token");
/// The latest of each name.
const NAMED: Table<Checksum> = Table::new("token_name");

fn named(records: &Reader, name: &TokenName) -> Result<Option<(Checksum, Token)>> {
    let Some(fingerprint) = records.get(&NAMED.key().name(name))? else {
        return Ok(None);
    };
    Ok(records
        .get(&TOKENS.key().name(&fingerprint))?
        .map(|token| (fingerprint, token)))
}

/// As `control-room: operator of north, south, until 2027-01-01`.
fn describe(token: &Token) -> String {
    let farms: Vec<&str> = token.grant.farms.iter().map(|farm| farm.as_str()).collect();
    let farms = if farms.is_empty() {
        "all farms".to_owned()
    } else {
        farms.join(", ")
    };
    let expiry = token
        .expires_at
        .map_or_else(String::new, |time| format!(", until {}", time.date()));
    format!(
        "{}: {} of {farms}{expiry}",
        token.grant.name, token.grant.role
    )
}

pub(crate) fn create(records: &mut Writer, fingerprint: &Checksum, token: &Token) -> Result<()> {
    let name = &token.grant.name;
    if token.grant.role == AccessRole::Service {
        return Err(Error::invalid(
            "a token's role is viewer, ingest, operator or admin",
        ));
    }
    if !token.is_valid(token.created_at) {
        return Err(Error::invalid("the token would have expired already"));
    }
    if named(records, name)?.is_some_and(|(_, earlier)| earlier.is_valid(token.created_at)) {
        return Err(Error::precondition(format!(
            "{name} has a token; revoke it first, or choose another name"
        )));
    }
    Author::new(&token.created_by, token.created_at).did_for_no_farm(
        records,
        Deed::CreateToken,
        describe(token),
    )?;
    records.put(NAMED.key().name(name), fingerprint)?;
    records.put(TOKENS.key().name(fingerprint), token)
}

/// Doing so again changes nothing.
pub(crate) fn revoke(
    records: &mut Writer,
    name: &TokenName,
    by: String,
    now: Timestamp,
) -> Result<Token> {
    let (fingerprint, mut token) = named(records, name)?.ok_or_else(|| {
        Error::not_found(format!(
            "there is no token {:?}; `rotorwatch tokens list` shows those there are",
            name.as_str()
        ))
    })?;
    if token.revoked_at.is_none() {
        Author::new(&by, now).did_for_no_farm(records, Deed::RevokeToken, describe(&token))?;
    }
    token.revoked_at.get_or_insert(now);
    token.revoked_by.get_or_insert(by);
    records
        .put(TOKENS.key().name(fingerprint), &token)
        .map(|()| token)
}

pub(crate) fn list(records: &Reader, page: &PageRequest) -> Result<Page<Token>> {
    records.page(&NAMED.key(), None, page, |fingerprint| {
        records.get(&TOKENS.key().name(fingerprint))
    })
}

impl Registry {
    pub(crate) async fn audit_service_tokens(
        self,
        mut changes: BoxStream<'static, ServiceTokenChange>,
    ) {
        while let Some(change) = changes.next().await {
            let write_entry = || {
                let mut by = Author::new("registry", Timestamp::now());
                let detail = change.to_string();
                self.records.write(move |records| {
                    by.did_for_no_farm(records, Deed::ChangeServiceTokens, detail)
                })
            };
            Retry::default()
                .until_done("the audit of a change of service tokens", write_entry)
                .await;
        }
    }
}

#[tonic::async_trait]
impl Keyring for Registry {
    async fn token(&self, fingerprint: &Checksum) -> Result<Option<Token>> {
        let key = TOKENS.key().name(fingerprint);
        Ok(self
            .records
            .read(move |records| records.get(&key))
            .await?
            .filter(|token| token.revoked_at.is_none()))
    }
}
