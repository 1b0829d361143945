//! A browser's two cookies, and the checks that keep other sites from acting through it.

use std::net::IpAddr;

use axum::http::{
    HeaderMap,
    header::{AsHeaderName, COOKIE, HOST, ORIGIN},
    uri::Authority,
};
use rotorwatch_domain::{Error, Result, Secret};
use rotorwatch_rpc::{fingerprint, new_secret};

const TOKEN_COOKIE: &str = "rotorwatch_token";
/// Holds a random value that ties forms to a browser, whether or not it is signed in.
const NONCE_COOKIE: &str = "rotorwatch_nonce";

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) token: Option<Secret>,
    nonce: Secret,
    is_nonce_new: bool,
    is_https: bool,
}

/// A header's value. One that is not visible ASCII counts as present and empty.
fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

/// The value of the cookie `name`, unless it is empty or not ASCII.
fn read_cookie(headers: &HeaderMap, name: &str) -> Option<Secret> {
    for line in headers.get_all(COOKIE) {
        let line = String::from_utf8_lossy(line.as_bytes());
        let value = line
            .split(';')
            .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='));
        if let Some(value) = value.filter(|value| !value.is_empty() && value.is_ascii()) {
            return Some(Secret::new(value));
        }
    }
    None
}

impl Session {
    pub(crate) fn of(headers: &HeaderMap, is_https: bool) -> Result<Self> {
        let nonce = read_cookie(headers, NONCE_COOKIE);
        Ok(Self {
            token: read_cookie(headers, TOKEN_COOKIE),
            is_nonce_new: nonce.is_none(),
            nonce: nonce.map_or_else(new_secret, Ok)?,
            is_https: is_https || header(headers, "x-forwarded-proto") == Some("https"),
        })
    }

    /// The CSRF token that each form carries. Another site can neither read nor compute it.
    pub(crate) fn csrf_token(&self) -> String {
        let token = self.token.as_ref().map_or("", Secret::reveal);
        fingerprint(&format!("{} {token}", self.nonce.reveal())).to_string()
    }

    /// Refuses a form that another site has sent, or that was not made for this browser.
    pub(crate) fn check_form(&self, headers: &HeaderMap, sent_token: &str) -> Result<()> {
        let is_same_origin = match (header(headers, "sec-fetch-site"), header(headers, ORIGIN)) {
            (Some(site), _) => site == "same-origin",
            (None, Some(origin)) => origin.split_once("://").is_some_and(|(_, host)| {
                [header(headers, HOST), header(headers, "x-forwarded-host")].contains(&Some(host))
            }),
            (None, None) => true,
        };
        if is_same_origin && fingerprint(sent_token) == fingerprint(&self.csrf_token()) {
            return Ok(());
        }
        Err(Error::forbidden(
            "this form is out of date, or came from another site; \
             load its page again, with cookies allowed",
        ))
    }

    /// A `Set-Cookie` value that lasts until the browser is closed. `None` deletes the cookie.
    fn cookie(&self, name: &str, value: Option<&Secret>) -> String {
        let secure = if self.is_https { "; Secure" } else { "" };
        let expiry = value.map_or("; Max-Age=0", |_| "");
        format!(
            "{name}={}; Path=/; HttpOnly; SameSite=Lax{secure}{expiry}",
            value.map_or("", Secret::reveal)
        )
    }

    /// The cookie that stores the nonce. `None` if the browser has it already.
    pub(crate) fn nonce_cookie(&self) -> Option<String> {
        self.is_nonce_new
            .then(|| self.cookie(NONCE_COOKIE, Some(&self.nonce)))
    }

    /// The cookie that signs in with `token`, or signs out if that is `None`.
    pub(crate) fn token_cookie(&self, token: Option<&Secret>) -> String {
        self.cookie(TOKEN_COOKIE, token)
    }
}

/// Whether the `Host` header is `localhost` or a loopback address. Listening on loopback is not
/// enough, because any site can point its own name there (DNS rebinding).
pub(crate) fn is_loopback_host(headers: &HeaderMap) -> bool {
    let Some(Ok(authority)) = header(headers, HOST).map(str::parse::<Authority>) else {
        return false;
    };
    let host = authority.host().trim_matches(['[', ']']);
    host.eq_ignore_ascii_case("localhost")
        || host
            .parse::<IpAddr>()
            .is_ok_and(|address| address.is_loopback())
}
