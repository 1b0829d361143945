//! Keeps web pages away from a server that requires no token.
//!
//! Any page that a user opens can make the browser send requests to the user's machine or network.
//! A server with tokens needs no further defence, because the page has no token. A server without
//! tokens refuses any request that a page could have sent.

use std::net::IpAddr;

use tonic::{
    Status,
    codegen::http::{
        HeaderMap, Method, Request,
        header::{HOST, ORIGIN},
        uri::Authority,
    },
};

/// Domain suffixes that cannot be registered on the internet, so no web site has one.
const PRIVATE_SUFFIXES: [&str; 4] = [".localhost", ".internal", ".svc", ".cluster.local"];

/// Which requests a port refuses because a web page could have sent them.
#[derive(Clone, Copy, Debug)]
pub(in crate::server) enum BrowserPolicy {
    /// The server requires tokens, so no request is refused here.
    HasTokens,
    /// The server requires no token, and only this machine can reach it.
    OpenOnLoopback,
    /// The server requires no token, and other machines can reach it.
    OpenToNetwork,
}

impl BrowserPolicy {
    /// Refuses a request whose headers show that a web page sent it. A page can neither set nor
    /// remove these headers.
    pub(super) fn check_origin(self, headers: &HeaderMap) -> Result<(), Status> {
        if matches!(self, Self::HasTokens) {
            return Ok(());
        }
        // The site is "none" if the user has typed the address.
        let has_site = headers
            .get("sec-fetch-site")
            .is_some_and(|site| site != "none");
        if has_site || headers.contains_key(ORIGIN) {
            return Err(Status::permission_denied(
                "this server asks for no token, so it answers no web page; start it with a \
                 service token",
            ));
        }
        Ok(())
    }

    /// Does [`check_origin`](Self::check_origin), and also refuses a host name that a web site
    /// could have. A site can point its name at this server (DNS rebinding), and a browser does not
    /// mark a page's GET request to the same site.
    pub(super) fn check<B>(self, request: &Request<B>) -> Result<(), Status> {
        self.check_origin(request.headers())?;
        let needs_private_host = match self {
            Self::HasTokens => false,
            Self::OpenOnLoopback => true,
            // Programs on a network may know the server by any name, and a browser marks every
            // POST.
            Self::OpenToNetwork => request.method() != Method::POST,
        };
        if needs_private_host
            && !authority_of(request).is_some_and(|authority| is_private_host(authority.host()))
        {
            return Err(Status::permission_denied(
                "this server asks for no token, so it answers no name that a web site could have; \
                 call it by its IP address, or start it with a service token",
            ));
        }
        Ok(())
    }
}

/// The host and port that a request is addressed to. HTTP/2 has them in the URI, and HTTP/1 in a
/// header.
fn authority_of<B>(request: &Request<B>) -> Option<Authority> {
    match request.uri().authority() {
        Some(authority) => Some(authority.clone()),
        None => request.headers().get(HOST)?.to_str().ok()?.parse().ok(),
    }
}

fn is_private_host(host: &str) -> bool {
    let host = host.to_ascii_lowercase();
    let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let is_one_label = !host.contains('.');
    is_address || is_one_label || PRIVATE_SUFFIXES.iter().any(|suffix| host.ends_with(suffix))
}

#[cfg(test)]
mod tests {
    use super::{BrowserPolicy::*, *};

    /// Whether the request is accepted by a server with tokens, by an open one on loopback, and by
    /// an open one on a network.
    fn admitted(method: &str, headers: &[(&str, &str)]) -> [bool; 3] {
        let mut request = Request::builder().method(method).uri("/v2");
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let request = request.body(()).unwrap();
        [HasTokens, OpenOnLoopback, OpenToNetwork].map(|policy| policy.check(&request).is_ok())
    }

    #[test]
    fn programs_are_let_in_by_address_and_by_private_names() {
        for host in [
            "127.0.0.1:7350",
            "[::1]:7350",
            "LOCALHOST",
            "inference:7350",
            "inference.wind.svc:7350",
        ] {
            assert_eq!(admitted("GET", &[("host", host)]), [true; 3], "{host}");
        }
        // Node.js sends this header too.
        assert_eq!(
            admitted("POST", &[("host", "localhost"), ("sec-fetch-mode", "cors")]),
            [true; 3]
        );
        assert_eq!(
            admitted("GET", &[("host", "localhost"), ("sec-fetch-site", "none")]),
            [true; 3]
        );
    }

    #[test]
    fn without_tokens_a_page_is_refused_even_if_its_host_name_points_at_the_server() {
        let only_with_tokens = [true, false, false];
        for browser_header in [
            ("origin", "null"),
            ("origin", "http://localhost"),
            ("sec-fetch-site", "cross-site"),
        ] {
            assert_eq!(
                admitted("POST", &[("host", "localhost"), browser_header]),
                only_with_tokens,
                "{browser_header:?}"
            );
        }
        for host in [
            "site.example:7350",
            "127.0.0.1.site.example",
            "localhost.site.example",
            "example.",
        ] {
            assert_eq!(
                admitted("GET", &[("host", host)]),
                only_with_tokens,
                "{host}"
            );
        }
        assert_eq!(admitted("GET", &[]), only_with_tokens);
        assert_eq!(
            admitted("POST", &[("host", "wind.example")]),
            [true, false, true]
        );
    }
}
