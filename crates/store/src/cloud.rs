//! The clients of a cloud's object store. They limit how long the store may be silent, never how long a transfer takes.

use std::{sync::Arc, time::Duration};

use object_store::{ClientOptions, ObjectStore, RetryConfig, path::Path, prefix::PrefixStore};
use rotorwatch_domain::{Error, Result};
use url::Url;

use crate::{upload::Uploader, variables::Variables};

/// A store that sends nothing for so long has hung. A saturated link delays an answer by a few seconds at most.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);

/// Gives the client for all but uploads, and the uploader.
///
/// They are apart because the HTTP client's read timeout runs from the start of a request until its answer begins. That
/// suits a download, where it starts again with each piece, and would cut a long upload short.
pub(crate) fn connect(
    url: &Url,
    variables: &Variables,
) -> Result<(Arc<dyn ObjectStore>, Uploader)> {
    install_cryptography();
    let silence = longest_silence(url, variables)?;
    let store = client(url, variables, silence, |options| {
        options.with_read_timeout(silence)
    })?;
    let untimed = client(
        url,
        variables,
        silence,
        ClientOptions::with_read_timeout_disabled,
    )?;
    Ok((
        store.clone(),
        Uploader {
            untimed,
            timed: store,
            silence,
        },
    ))
}

pub(crate) fn install_cryptography() {
    // An error only says that it is installed already.
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

fn longest_silence(url: &Url, variables: &Variables) -> Result<Duration> {
    let name = match url.scheme() {
        "s3" => "AWS_TIMEOUT",
        "gs" => "GOOGLE_TIMEOUT",
        _ => "AZURE_TIMEOUT",
    };
    let Some(text) = variables.get(name) else {
        return Ok(LONGEST_SILENCE);
    };
    humantime::parse_duration(text).map_err(|error| {
        Error::invalid_from(error).at(format_args!("write {name} as a time such as 20s"))
    })
}

fn client(
    url: &Url,
    variables: &Variables,
    silence: Duration,
    set_read_timeout: impl Fn(ClientOptions) -> ClientOptions,
) -> Result<Arc<dyn ObjectStore>> {
    // Callers have their own ways to outlast an outage, so one is reported soon.
    let retry = RetryConfig {
        max_retries: 3,
        retry_timeout: silence / 2,
        ..RetryConfig::default()
    };
    let defaults = ClientOptions::new().with_connect_timeout(silence / 2);
    let timed = |options: ClientOptions| set_read_timeout(options.with_timeout_disabled());
    let bucket = url.host_str().unwrap_or_default();
    let store: Box<dyn ObjectStore> = match url.scheme() {
        "s3" => {
            let (builder, options) = variables.s3(defaults)?;
            let builder = builder
                .with_bucket_name(bucket)
                .with_client_options(timed(options));
            Box::new(
                builder
                    .with_retry(retry)
                    .build()
                    .map_err(Error::invalid_from)?,
            )
        }
        "gs" => {
            let (builder, options) = variables.google(defaults)?;
            let builder = builder
                .with_bucket_name(bucket)
                .with_client_options(timed(options));
            Box::new(
                builder
                    .with_retry(retry)
                    .build()
                    .map_err(Error::invalid_from)?,
            )
        }
        _ => {
            let (builder, options) = variables.azure(defaults)?;
            let builder = builder
                .with_container_name(bucket)
                .with_client_options(timed(options));
            Box::new(
                builder
                    .with_retry(retry)
                    .build()
                    .map_err(Error::invalid_from)?,
            )
        }
    };
    let prefix = Path::from_url_path(url.path()).map_err(Error::invalid_from)?;
    Ok(Arc::new(PrefixStore::new(store, prefix)))
}
