//! Builds the clients for S3, Google Cloud Storage and Azure. Their timeouts limit how long the
//! store may be silent, never how long a whole transfer takes.

use std::{sync::Arc, time::Duration};

use object_store::{ClientOptions, ObjectStore, RetryConfig, path::Path, prefix::PrefixStore};
use rotorwatch_domain::{Error, Result};
use url::Url;

use crate::{upload::Uploader, variables::Variables};

/// A store that sends nothing for this long is considered hung. A saturated link delays a response
/// by a few seconds at most.
const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(20);
/// Callers have their own ways to outlast an outage, so the client retries only briefly.
const MAX_RETRIES: usize = 3;

/// Returns the client for everything except uploads, and the uploader.
///
/// Uploads need a separate client, because the HTTP client's read timeout runs from the start of a
/// request until the response begins. That suits a download, where the timeout restarts with each
/// chunk, but would cut a long upload short.
pub(crate) fn connect(
    url: &Url,
    variables: &Variables,
) -> Result<(Arc<dyn ObjectStore>, Uploader)> {
    install_crypto_provider();
    let idle_timeout = configured_idle_timeout(url, variables)?;
    let timed_client = build_client(url, variables, idle_timeout, |options| {
        options.with_read_timeout(idle_timeout)
    })?;
    let untimed_client = build_client(
        url,
        variables,
        idle_timeout,
        ClientOptions::with_read_timeout_disabled,
    )?;
    let uploader = Uploader {
        untimed_client,
        timed_client: timed_client.clone(),
        idle_timeout,
    };
    Ok((timed_client, uploader))
}

pub(crate) fn install_crypto_provider() {
    // This fails only if a provider is already installed.
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

fn configured_idle_timeout(url: &Url, variables: &Variables) -> Result<Duration> {
    let name = match url.scheme() {
        "s3" => "AWS_TIMEOUT",
        "gs" => "GOOGLE_TIMEOUT",
        _ => "AZURE_TIMEOUT",
    };
    let Some(text) = variables.get(name) else {
        return Ok(DEFAULT_IDLE_TIMEOUT);
    };
    humantime::parse_duration(text).map_err(|error| {
        Error::invalid_from(error).at(format_args!("write {name} as a time such as 20s"))
    })
}

fn build_client(
    url: &Url,
    variables: &Variables,
    idle_timeout: Duration,
    set_read_timeout: impl Fn(ClientOptions) -> ClientOptions,
) -> Result<Arc<dyn ObjectStore>> {
    let retry = RetryConfig {
        max_retries: MAX_RETRIES,
        retry_timeout: idle_timeout / 2,
        ..RetryConfig::default()
    };
    let defaults = ClientOptions::new().with_connect_timeout(idle_timeout / 2);
    let with_timeouts = |options: ClientOptions| set_read_timeout(options.with_timeout_disabled());
    let bucket = url.host_str().unwrap_or_default();

    let store: Box<dyn ObjectStore> = match url.scheme() {
        "s3" => {
            let (builder, options) = variables.s3(defaults)?;
            let builder = builder
                .with_bucket_name(bucket)
                .with_client_options(with_timeouts(options))
                .with_retry(retry);
            Box::new(builder.build().map_err(Error::invalid_from)?)
        }
        "gs" => {
            let (builder, options) = variables.google(defaults)?;
            let builder = builder
                .with_bucket_name(bucket)
                .with_client_options(with_timeouts(options))
                .with_retry(retry);
            Box::new(builder.build().map_err(Error::invalid_from)?)
        }
        _ => {
            let (builder, options) = variables.azure(defaults)?;
            let builder = builder
                .with_container_name(bucket)
                .with_client_options(with_timeouts(options))
                .with_retry(retry);
            Box::new(builder.build().map_err(Error::invalid_from)?)
        }
    };

    let prefix = Path::from_url_path(url.path()).map_err(Error::invalid_from)?;
    Ok(Arc::new(PrefixStore::new(store, prefix)))
}
