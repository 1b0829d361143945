//! Posting to a Slack or Teams webhook. The URL is a secret, so no error quotes it.

use std::time::Duration;

use reqwest::{Client, Response, redirect::Policy};
use rotorwatch_domain::{Error, Result};
use rotorwatch_store::blocking;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ERROR_CODE_BYTES: usize = 60;

/// Builds an HTTP client. The system's certificates are loaded only for https, since a small
/// container may have none.
fn build_client(is_https: bool) -> Result<Client> {
    // Installing the crypto provider fails only if one is installed already.
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let mut builder = Client::builder()
        .timeout(TIMEOUT)
        .redirect(Policy::none())
        .user_agent(concat!("rotorwatch/", env!("CARGO_PKG_VERSION")));
    if !is_https {
        builder = builder.tls_certs_only([]);
    }
    builder.build().map_err(Error::unavailable_from)
}

pub(super) async fn post(url: &str, json: String) -> Result<()> {
    let is_https = url.starts_with("https");
    let client = blocking(move || build_client(is_https)).await?;
    let request = client
        .post(url)
        .header("Content-Type", "application/json")
        .body(json);

    let response = request.send().await.map_err(unreachable_error)?;
    let status = response.status();
    if status.is_success() {
        return Ok(());
    }

    let code = match error_code(response, url).await {
        Some(code) => format!(" ({code})"),
        None => String::new(),
    };
    Err(Error::unavailable(format!(
        "the webhook answered {status}{code}"
    )))
}

fn unreachable_error(error: reqwest::Error) -> Error {
    let error = error.without_url();
    let mut root_cause: &dyn std::error::Error = &error;
    while let Some(cause) = root_cause.source() {
        root_cause = cause;
    }
    Error::unavailable(format!("the webhook cannot be reached: {root_cause}"))
}

/// The one word that explains a refusal: Slack's whole answer, or `error.code` in the JSON that
/// Teams sends. Other text is not passed on, because an error page may quote the URL.
async fn error_code(mut response: Response, url: &str) -> Option<String> {
    let start_of_body = response.chunk().await.ok()??;
    let code = match serde_json::from_slice::<serde_json::Value>(&start_of_body) {
        Ok(json) => json.pointer("/error/code")?.as_str()?.to_owned(),
        Err(_) => String::from_utf8_lossy(&start_of_body).trim().to_owned(),
    };

    let is_word = code
        .chars()
        .all(|character| character.is_ascii_alphabetic() || character == '_');
    (is_word && code.len() <= MAX_ERROR_CODE_BYTES && !url.contains(&code)).then_some(code)
}
