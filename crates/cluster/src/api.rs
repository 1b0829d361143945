//! The few calls to the Kubernetes API that the hooks need, within one namespace.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use reqwest::{Certificate, Client, Method, RequestBuilder, StatusCode, Url, header::CONTENT_TYPE};
use serde_json::{Value, json};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

/// A kind of Kubernetes object.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// A PersistentVolumeClaim.
    Claim,
    Pod,
    Secret,
    StatefulSet,
}

impl Kind {
    fn api_path(self) -> &'static str {
        match self {
            Self::Claim | Self::Pod | Self::Secret => "api/v1",
            Self::StatefulSet => "apis/apps/v1",
        }
    }

    fn plural(self) -> &'static str {
        match self {
            Self::Claim => "persistentvolumeclaims",
            Self::Pod => "pods",
            Self::Secret => "secrets",
            Self::StatefulSet => "statefulsets",
        }
    }
}

/// A client of the Kubernetes API server, authenticated as a pod's service account.
pub struct Api {
    client: Client,
    server: Url,
    namespace: String,
    account_folder: PathBuf,
}

fn read_account_file(account_folder: &Path, name: &str) -> Result<String> {
    let path = account_folder.join(name);
    let text = std::fs::read_to_string(&path).with_context(|| {
        format!(
            "cannot read {}; run this in a pod that has its service account mounted",
            path.display()
        )
    })?;
    Ok(text.trim().to_owned())
}

fn server_url(host: &str, port: &str) -> Result<Url> {
    let is_ipv6 = host.contains(':');
    let url = if is_ipv6 {
        format!("https://[{host}]:{port}")
    } else {
        format!("https://{host}:{port}")
    };
    url.parse()
        .with_context(|| format!("{url} is not the address of an API server"))
}

impl Api {
    /// Creates a client from the environment variables that Kubernetes sets in each pod, and the
    /// service account's files in `account_folder`.
    pub fn in_pod(account_folder: &Path) -> Result<Self> {
        let variable = |name: &str| {
            std::env::var(name)
                .with_context(|| format!("{name} is not set; run this in a Kubernetes pod"))
        };
        let host = variable("KUBERNETES_SERVICE_HOST")?;
        let port = variable("KUBERNETES_SERVICE_PORT")?;
        let authorities = read_account_file(account_folder, "ca.crt")?;

        // This fails only if a provider is installed already.
        #[allow(
            deprecated,
            reason = "it is the provider that the rest of the binary uses"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = Client::builder()
            .no_proxy()
            .tls_certs_only(Certificate::from_pem_bundle(authorities.as_bytes())?)
            .timeout(REQUEST_TIMEOUT)
            .build()?;
        Ok(Self {
            client,
            server: server_url(&host, &port)?,
            namespace: read_account_file(account_folder, "namespace")?,
            account_folder: account_folder.to_owned(),
        })
    }

    /// Builds an authenticated request for an object, or for the whole collection if `name` is
    /// empty.
    fn request(
        &self,
        method: Method,
        kind: Kind,
        name: &str,
        query: &[(&str, &str)],
    ) -> Result<RequestBuilder> {
        let path = format!(
            "{}/namespaces/{}/{}/{name}",
            kind.api_path(),
            self.namespace,
            kind.plural()
        );
        let mut url = self.server.join(path.trim_end_matches('/'))?;
        url.query_pairs_mut().extend_pairs(query);
        // The kubelet replaces the token before it expires, so it is read for each request.
        let token = read_account_file(&self.account_folder, "token")?;
        Ok(self.client.request(method, url).bearer_auth(token))
    }

    pub(crate) async fn get(&self, kind: Kind, name: &str) -> Result<Option<Value>> {
        let response = JsonResponse::fetch(self.request(Method::GET, kind, name, &[])?).await?;
        if response.status == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        response.into_body().map(Some)
    }

    pub(crate) async fn list(&self, kind: Kind, label_selector: &str) -> Result<Vec<Value>> {
        let request = self.request(Method::GET, kind, "", &[("labelSelector", label_selector)])?;
        let mut list = JsonResponse::fetch(request).await?.into_body()?;
        Ok(serde_json::from_value(list["items"].take())?)
    }

    /// Creates an object by server-side apply. Unlike a POST, that can be permitted for single
    /// object names.
    pub(crate) async fn create(&self, kind: Kind, name: &str, object: &Value) -> Result<()> {
        // With a unique field manager, the request cannot overwrite an object that was created
        // meanwhile.
        let manager = format!("rotorwatch-{}", jiff::Timestamp::now().as_microsecond());
        let request = self.request(Method::PATCH, kind, name, &[("fieldManager", &manager)])?;
        send_body(request, "application/apply-patch+yaml", object).await
    }

    pub(crate) async fn patch(&self, kind: Kind, name: &str, patch: &Value) -> Result<()> {
        let request = self.request(Method::PATCH, kind, name, &[("fieldManager", "rotorwatch")])?;
        send_body(request, "application/merge-patch+json", patch).await
    }

    /// Tries a patch as a dry run: fails if the server would refuse it, and changes nothing.
    pub(crate) async fn check_patch(&self, kind: Kind, name: &str, patch: &Value) -> Result<()> {
        let request = self.request(Method::PATCH, kind, name, &[("dryRun", "All")])?;
        send_body(request, "application/merge-patch+json", patch).await
    }

    /// Starts deleting an object, but keeps the objects that it owns, such as a StatefulSet's pods.
    pub(crate) async fn delete_leaving_dependents(&self, kind: Kind, name: &str) -> Result<()> {
        let request = self.request(Method::DELETE, kind, name, &[])?;
        let options = json!({ "propagationPolicy": "Orphan" });
        send_body(request, "application/json", &options).await
    }
}

async fn send_body(request: RequestBuilder, content_type: &str, body: &Value) -> Result<()> {
    let request = request
        .header(CONTENT_TYPE, content_type)
        .body(body.to_string());
    JsonResponse::fetch(request).await?.into_body().map(drop)
}

struct JsonResponse {
    status: StatusCode,
    body: Value,
}

impl JsonResponse {
    async fn fetch(request: RequestBuilder) -> Result<Self> {
        let response = request.send().await.context(
            "cannot reach the Kubernetes API; check that no network policy blocks this pod",
        )?;
        let status = response.status();
        let bytes = response
            .bytes()
            .await
            .context("the Kubernetes API's answer broke off; try again")?;
        let body = serde_json::from_slice(&bytes)
            .with_context(|| format!("the Kubernetes API answers {status}, and not in JSON"))?;
        Ok(Self { status, body })
    }

    /// Returns the body, or an error with the server's message unless the request succeeded.
    fn into_body(self) -> Result<Value> {
        if !self.status.is_success() {
            let reason = self.body["message"]
                .as_str()
                .unwrap_or("it gives no reason");
            bail!("the Kubernetes API answers {}: {reason}", self.status);
        }
        Ok(self.body)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_server_may_have_an_ipv4_or_an_ipv6_address() {
        assert_eq!(
            server_url("127.0.0.1", "6443").unwrap().as_str(),
            "https://127.0.0.1:6443/"
        );
        assert_eq!(
            server_url("::1", "6443").unwrap().as_str(),
            "https://[::1]:6443/"
        );
    }
}
