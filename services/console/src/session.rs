//! A browser's two cookies, and the checks that keep other sites from acting through it.

use std::net::IpAddr;

use axum::http::{
    HeaderMap,
    header::{AsHeaderName, COOKIE, HOST, ORIGIN},
    uri::Authority,
};
use rotorwatch_domain::{Error, Result, Secret};
use rotorwatch_rpc::{fingerprint, new_secret};

const TOKEN: &str = "rotorwatch_token";
/// A random value that ties forms to a browser, signed in or not.
const NONCE: &str = "rotorwatch_nonce";

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) token: Option<Secret>,
    nonce: Secret,
    is_new: bool,
    secure: bool,
}

fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

fn cookie(headers: &HeaderMap, name: &str) -> Option<Secret> {
    let lines = headers
        .get_all(COOKIE)
        .iter()
        .map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines.into_iter().find_map(|line| {
        let value = line
            .split(';')
            .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))?;
        (!value.is_empty() && value.is_ascii()).then(|| Secret::new(value))
    })
}

impl Session {
    pub(crate) fn of(headers: &HeaderMap, secure: bool) -> Result<Self> {
        let nonce = cookie(headers, NONCE);
        Ok(Self {
            token: cookie(headers, TOKEN),
            is_new: nonce.is_none(),
            nonce: nonce.map_or_else(new_secret, Ok)?,
            secure: secure || header(headers, "x-forwarded-proto") == Some("https"),
        })
    }

    /// What each form carries. Another site can neither read it nor work it out.
    pub(crate) fn proof(&self) -> String {
        let token = self.token.as_ref().map_or("", Secret::reveal);
        fingerprint(&format!("{} {token}", self.nonce.reveal())).to_string()
    }

    /// Refuses a form that another site has sent, or that was not made for this browser.
    pub(crate) fn check_form(&self, headers: &HeaderMap, proof: &str) -> Result<()> {
        let is_own = match (header(headers, "sec-fetch-site"), header(headers, ORIGIN)) {
            (Some(site), _) => site == "same-origin",
            (None, Some(origin)) => origin.split_once("://").is_some_and(|(_, host)| {
                [header(headers, HOST), header(headers, "x-forwarded-host")].contains(&Some(host))
            }),
            (None, None) => true,
        };
        match is_own && fingerprint(proof) == fingerprint(&self.proof()) {
            true => Ok(()),
            false => Err(Error::forbidden(
                "this form is out of date, or came from another site; load its page again, with cookies allowed",
            )),
        }
    }

    /// It lasts until the browser is closed.
    fn cookie(&self, name: &str, value: Option<&Secret>) -> String {
        let secure = if self.secure { "; Secure" } else { "" };
        let ended = value.map_or("; Max-Age=0", |_| "");
        format!(
            "{name}={}; Path=/; HttpOnly; SameSite=Lax{secure}{ended}",
            value.map_or("", Secret::reveal)
        )
    }

    pub(crate) fn nonce_cookie(&self) -> Option<String> {
        self.is_new.then(|| self.cookie(NONCE, Some(&self.nonce)))
    }

    /// The cookie that signs in, or out.
    pub(crate) fn token_cookie(&self, token: Option<&Secret>) -> String {
        self.cookie(TOKEN, token)
    }
}

/// Whether the browser asked for this machine by name. Any site can point a name of its own at loopback.
pub(crate) fn names_loopback(headers: &HeaderMap) -> bool {
    header(headers, HOST)
        .and_then(|host| host.parse::<Authority>().ok())
        .is_some_and(|authority| {
            let host = authority.host().trim_matches(['[', ']']);
            host.eq_ignore_ascii_case("localhost")
                || host
                    .parse::<IpAddr>()
                    .is_ok_and(|address| address.is_loopback())
        })
}
