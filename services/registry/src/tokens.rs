//! Tokens. Of each secret only its fingerprint is kept.

use rotorwatch_domain::{AccessRole, Checksum, Error, Result, Timestamp, Token, TokenName};
use rotorwatch_rpc::Keyring;
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use crate::Registry;

/// By fingerprint. Those that have ended stay, as the record of who had access.
const TOKENS: Table<Token> = Table::new("token");
/// The latest of each name.
const NAMED: Table<Checksum> = Table::new("token_name");

fn named(records: &Reader, name: &TokenName) -> Result<Option<(Checksum, Token)>> {
    let Some(fingerprint) = records.get(&NAMED.key().name(name))? else { return Ok(None) };
    Ok(records.get(&TOKENS.key().name(&fingerprint))?.map(|token| (fingerprint, token)))
}

pub(crate) fn create(records: &mut Writer, fingerprint: &Checksum, token: &Token) -> Result<()> {
    let name = &token.grant.name;
    if token.grant.role == AccessRole::Service {
        return Err(Error::invalid("a token's role is viewer, ingest, operator or admin"));
    }
    if !token.is_valid(token.created_at) {
        return Err(Error::invalid("the token would have expired already"));
    }
    if named(records, name)?.is_some_and(|(_, earlier)| earlier.is_valid(token.created_at)) {
        return Err(Error::precondition(format!(
            "{name} has a token; revoke it first, or choose another name"
        )));
    }
    records.put(NAMED.key().name(name), fingerprint)?;
    records.put(TOKENS.key().name(fingerprint), token)
}

/// Doing so again changes nothing.
pub(crate) fn revoke(records: &mut Writer, name: &TokenName, by: String, now: Timestamp) -> Result<Token> {
    let (fingerprint, mut token) = named(records, name)?.ok_or_else(|| {
        Error::not_found(format!(
            "there is no token {:?}; `rotorwatch tokens list` shows those there are",
            name.as_str()
        ))
    })?;
    token.revoked_at.get_or_insert(now);
    token.revoked_by.get_or_insert(by);
    records.put(TOKENS.key().name(fingerprint), &token).map(|()| token)
}

pub(crate) fn list(records: &Reader, page: &PageRequest) -> Result<Page<Token>> {
    records.page(&NAMED.key(), None, page, |fingerprint| records.get(&TOKENS.key().name(fingerprint)))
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
