//! The few calls to the Kubernetes API that the hooks need, within one namespace.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use reqwest::{Certificate, Client, Method, RequestBuilder, StatusCode, Url, header::CONTENT_TYPE};
use serde_json::{Value, json};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Claim,
    Pod,
    Secret,
    StatefulSet,
}

impl Kind {
    fn group(self) -> &'static str {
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

/// The API server, called as a pod's service account.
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
    /// Finds the server by the variables that Kubernetes sets in each pod.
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

    /// An empty `name` stands for the collection.
    fn request(
        &self,
        method: Method,
        kind: Kind,
        name: &str,
        query: &[(&str, &str)],
    ) -> Result<RequestBuilder> {
        let path = format!(
            "{}/namespaces/{}/{}/{name}",
            kind.group(),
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
        let answer = Answer::to(self.request(Method::GET, kind, name, &[])?).await?;
        if answer.status == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        answer.into_body().map(Some)
    }

    pub(crate) async fn list(&self, kind: Kind, label_selector: &str) -> Result<Vec<Value>> {
        let request = self.request(Method::GET, kind, "", &[("labelSelector", label_selector)])?;
        let mut list = Answer::to(request).await?.into_body()?;
        Ok(serde_json::from_value(list["items"].take())?)
    }

    /// Creates an object by server-side apply, which unlike a POST can be allowed for single names.
    pub(crate) async fn create(&self, kind: Kind, name: &str, object: &Value) -> Result<()> {
        // Under a manager's name that is new, the request cannot overwrite an object that was created meanwhile.
        let manager = format!("rotorwatch-{}", jiff::Timestamp::now().as_microsecond());
        let request = self.request(Method::PATCH, kind, name, &[("fieldManager", &manager)])?;
        send_body(request, "application/apply-patch+yaml", object).await
    }

    pub(crate) async fn patch(&self, kind: Kind, name: &str, patch: &Value) -> Result<()> {
        let request = self.request(Method::PATCH, kind, name, &[("fieldManager", "rotorwatch")])?;
        send_body(request, "application/merge-patch+json", patch).await
    }

    /// Fails if the server would refuse the patch, and changes nothing.
    pub(crate) async fn check_patch(&self, kind: Kind, name: &str, patch: &Value) -> Result<()> {
        let request = self.request(Method::PATCH, kind, name, &[("dryRun", "All")])?;
        send_body(request, "application/merge-patch+json", patch).await
    }

    /// Starts to delete an object, and leaves what it owns, such as a StatefulSet's pods.
    pub(crate) async fn delete_leaving_dependents(&self, kind: Kind, name: &str) -> Result<()> {
        let request = self.request(Method::DELETE, kind, name, &[])?;
        send_body(
            request,
            "application/json",
            &json!({ "propagationPolicy": "Orphan" }),
        )
        .await
    }
}

async fn send_body(request: RequestBuilder, content_type: &str, body: &Value) -> Result<()> {
    let request = request
        .header(CONTENT_TYPE, content_type)
        .body(body.to_string());
    Answer::to(request).await?.into_body().map(drop)
}

struct Answer {
    status: StatusCode,
    body: Value,
}

impl Answer {
    async fn to(request: RequestBuilder) -> Result<Self> {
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
