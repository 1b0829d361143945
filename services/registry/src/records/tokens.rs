//! Access tokens. A token's secret is never stored, only the secret's fingerprint.

use rotorwatch_domain::{AccessRole, Checksum, Deed, Error, Result, Timestamp, Token, TokenName};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use super::audit::Author;

/// Keyed by fingerprint. Revoked and expired tokens stay, as the record of who had access.
const TOKENS: Table<Token> = Table::new("token");
/// The fingerprint of the latest token of each name, keyed by name.
const FINGERPRINTS: Table<Checksum> = Table::new("token_name");

/// The latest token of this name, with its fingerprint.
fn find_by_name(records: &Reader, name: &TokenName) -> Result<Option<(Checksum, Token)>> {
    let Some(fingerprint) = records.get(&FINGERPRINTS.key().name(name))? else {
        return Ok(None);
    };
    let token = records.get(&TOKENS.key().name(&fingerprint))?;
    Ok(token.map(|token| (fingerprint, token)))
}

/// The token with this fingerprint, unless it has been revoked. It may have expired.
pub(crate) fn find_unrevoked(records: &Reader, fingerprint: &Checksum) -> Result<Option<Token>> {
    let token = records.get(&TOKENS.key().name(fingerprint))?;
    Ok(token.filter(|token| token.revoked_at.is_none()))
}

/// Describes a token like `control-room: operator of north, south, until 2027-01-01`.
fn describe(token: &Token) -> String {
    let farms: Vec<&str> = token.grant.farms.iter().map(|farm| farm.as_str()).collect();
    let farms = if farms.is_empty() {
        "all farms".to_owned()
    } else {
        farms.join(", ")
    };
    let expiry = token.expires_at.map_or_else(String::new, |time| {
        format!(", until {}", time.format_date())
    });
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
    if find_by_name(records, name)?.is_some_and(|(_, earlier)| earlier.is_valid(token.created_at)) {
        return Err(Error::precondition(format!(
            "{name} has a token; revoke it first, or choose another name"
        )));
    }

    let mut author = Author::new(&token.created_by, token.created_at);
    author.log_without_farm(records, Deed::CreateToken, describe(token))?;
    records.put(FINGERPRINTS.key().name(name), fingerprint)?;
    records.put(TOKENS.key().name(fingerprint), token)
}

/// Revokes a token. Revoking it again changes nothing.
pub(crate) fn revoke(
    records: &mut Writer,
    name: &TokenName,
    revoked_by: String,
    now: Timestamp,
) -> Result<Token> {
    let (fingerprint, mut token) = find_by_name(records, name)?.ok_or_else(|| {
        Error::not_found(format!(
            "there is no token {:?}; `rotorwatch tokens list` shows those there are",
            name.as_str()
        ))
    })?;

    if token.revoked_at.is_none() {
        let mut author = Author::new(&revoked_by, now);
        author.log_without_farm(records, Deed::RevokeToken, describe(&token))?;
    }
    token.revoked_at.get_or_insert(now);
    token.revoked_by.get_or_insert(revoked_by);
    records.put(TOKENS.key().name(fingerprint), &token)?;
    Ok(token)
}

pub(crate) fn list(records: &Reader, page: &PageRequest) -> Result<Page<Token>> {
    records.page(&FINGERPRINTS.key(), None, page, |fingerprint| {
        records.get(&TOKENS.key().name(fingerprint))
    })
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Code, Grant};
    use rotorwatch_rpc::fingerprint;
    use rotorwatch_store::Records;

    use super::*;
    use crate::testing::day;

    /// A token named "ann" that is created on `created_day` and lasts ten days.
    fn token(role: AccessRole, created_day: i64) -> Token {
        Token {
            grant: Grant {
                name: "ann".parse().unwrap(),
                role,
                farms: Vec::new(),
            },
            created_at: day(created_day),
            created_by: "tester".to_owned(),
            expires_at: Some(day(created_day + 10)),
            revoked_at: None,
            revoked_by: None,
        }
    }

    async fn store(records: &Records, secret: &'static str, token: Token) -> Result<(), Code> {
        let writing = records.write(move |records| create(records, &fingerprint(secret), &token));
        writing.await.map_err(|error| error.code)
    }

    #[tokio::test]
    async fn a_revoked_token_is_not_found() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let find = || records.read(|records| find_unrevoked(records, &fingerprint("secret")));
        let viewer = token(AccessRole::Viewer, 0);
        store(&records, "secret", viewer.clone()).await.unwrap();
        assert_eq!(find().await.unwrap(), Some(viewer));

        let revoking =
            records.write(|records| revoke(records, &"ann".parse()?, "bob".to_owned(), day(1)));
        revoking.await.unwrap();
        assert_eq!(find().await.unwrap(), None);
    }

    #[tokio::test]
    async fn a_new_token_cannot_have_the_service_role_or_the_name_of_a_valid_token() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let service = token(AccessRole::Service, 0);
        assert_eq!(store(&records, "first", service).await, Err(Code::Invalid));

        let admin_from = |created_day| token(AccessRole::Admin, created_day);
        assert_eq!(store(&records, "first", admin_from(0)).await, Ok(()));
        assert_eq!(
            store(&records, "second", admin_from(9)).await,
            Err(Code::Precondition)
        );
        assert_eq!(store(&records, "second", admin_from(10)).await, Ok(()));
    }
}
