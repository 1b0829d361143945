//! Configures a cloud's client from the environment variables that the cloud's own tools read.
//!
//! `object_store` understands most of the variables, and this module adds the others. The variables
//! are read from a map, so that tests can supply them.

use std::{collections::BTreeMap, str::FromStr};

use object_store::{
    Certificate, ClientOptions,
    aws::{AmazonS3Builder, AmazonS3ConfigKey},
    azure::{AzureConfigKey, MicrosoftAzureBuilder},
    gcp::{GoogleCloudStorageBuilder, GoogleConfigKey},
};
use rotorwatch_domain::{Error, Result};
use url::Url;

const CONNECTION_STRING: &str = "AZURE_STORAGE_CONNECTION_STRING";

/// Variables that the Azure command line or Azure's hosts set, and that `object_store` does not
/// recognise.
const AZURE_ALIASES: [(&str, AzureConfigKey); 4] = [
    ("AZURE_STORAGE_ACCOUNT", AzureConfigKey::AccountName),
    ("AZURE_STORAGE_KEY", AzureConfigKey::AccessKey),
    ("AZURE_STORAGE_SERVICE_ENDPOINT", AzureConfigKey::Endpoint),
    ("IDENTITY_ENDPOINT", AzureConfigKey::MsiEndpoint),
];

/// Environment variables. They contain secrets, so this type does not implement `Debug`.
pub(crate) struct Variables(BTreeMap<String, String>);

impl FromIterator<(String, String)> for Variables {
    /// An empty variable counts as unset, because templates often leave variables empty.
    fn from_iter<I: IntoIterator<Item = (String, String)>>(pairs: I) -> Self {
        Self(
            pairs
                .into_iter()
                .filter(|(_, value)| !value.is_empty())
                .collect(),
        )
    }
}

impl Variables {
    pub(crate) fn from_environment() -> Self {
        std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .collect()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Returns the variables that start with `prefix` and that `object_store` recognises as a
    /// configuration key, with their values.
    fn recognised_settings<K: FromStr>(&self, prefix: &str) -> Vec<(K, &str)> {
        let mut settings = Vec::new();
        for (name, value) in self.0.iter().filter(|(name, _)| name.starts_with(prefix)) {
            if let Ok(key) = name.to_ascii_lowercase().parse() {
                settings.push((key, value.as_str()));
            }
        }
        settings
    }

    /// Adds to `options` the HTTP settings from variables such as `AWS_PROXY_URL`.
    ///
    /// An `http://` endpoint is taken to be deliberate, and is allowed unless `<prefix>ALLOW_HTTP`
    /// is false.
    fn http_options(
        &self,
        mut options: ClientOptions,
        prefix: &str,
        endpoint: Option<String>,
    ) -> Result<ClientOptions> {
        if let Some(endpoint) = endpoint {
            let is_plain_http = endpoint_url(&endpoint)?.scheme() == "http";
            let allow_http = format!("{prefix}ALLOW_HTTP");
            let is_http_forbidden = self
                .get(&allow_http)
                .is_some_and(|value| value.eq_ignore_ascii_case("false"));
            if is_plain_http && is_http_forbidden {
                return Err(Error::invalid(format!(
                    "the endpoint is http://, and {allow_http} is false; use https://, or unset \
                     {allow_http}"
                )));
            }
            options = options.with_allow_http(is_plain_http);
        }

        for (name, value) in &self.0 {
            if let Some(option_name) = name.strip_prefix(prefix)
                && let Ok(key) = option_name.to_ascii_lowercase().parse()
            {
                options = options.with_config(key, value);
            }
        }
        Ok(options)
    }

    /// Returns a builder for S3, and its HTTP options. The caller sets the bucket and the options
    /// on the builder.
    pub(crate) fn s3(&self, defaults: ClientOptions) -> Result<(AmazonS3Builder, ClientOptions)> {
        let mut builder = AmazonS3Builder::new();
        for (key, value) in self.recognised_settings("AWS_") {
            builder = builder.with_config(key, value);
        }
        let endpoint = builder
            .get_config_value(&AmazonS3ConfigKey::S3Endpoint)
            .or(builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
        let mut options = self.http_options(defaults, "AWS_", endpoint)?;
        if let Some(file) = self.get("AWS_CA_BUNDLE") {
            let certificates =
                read_certificates(file).map_err(|error| error.at(file).at("AWS_CA_BUNDLE"))?;
            for certificate in certificates {
                options = options.with_root_certificate(certificate);
            }
        }
        Ok((builder, options))
    }

    /// Like [`s3`](Self::s3), for Google Cloud Storage.
    pub(crate) fn google(
        &self,
        defaults: ClientOptions,
    ) -> Result<(GoogleCloudStorageBuilder, ClientOptions)> {
        let mut builder = GoogleCloudStorageBuilder::new();
        if let Some(file) = self.get("SERVICE_ACCOUNT") {
            builder = builder.with_service_account_path(file);
        }
        for (key, value) in self.recognised_settings("GOOGLE_") {
            builder = builder.with_config(key, value);
        }
        let endpoint = builder.get_config_value(&GoogleConfigKey::BaseUrl);
        // Google's builder allows plain HTTP by default. That is kept, because an endpoint may also
        // be given in a service account's file.
        let options = self.http_options(defaults.with_allow_http(true), "GOOGLE_", endpoint)?;
        Ok((builder, options))
    }

    /// Like [`s3`](Self::s3), for Azure. A variable for a single setting overrides the connection
    /// string.
    pub(crate) fn azure(
        &self,
        defaults: ClientOptions,
    ) -> Result<(MicrosoftAzureBuilder, ClientOptions)> {
        let mut builder = match self.get(CONNECTION_STRING) {
            Some(text) => {
                from_connection_string(text).map_err(|error| error.at(CONNECTION_STRING))?
            }
            None => MicrosoftAzureBuilder::new(),
        };
        for (name, key) in AZURE_ALIASES {
            if let Some(value) = self.get(name) {
                builder = builder.with_config(key, value);
            }
        }
        for (key, value) in self.recognised_settings("AZURE_") {
            builder = builder.with_config(key, value);
        }
        let endpoint = builder.get_config_value(&AzureConfigKey::Endpoint);
        let options = self.http_options(defaults, "AZURE_", endpoint)?;
        Ok((builder, options))
    }
}

/// Parses an endpoint. The error does not quote the text, which may contain a key by mistake.
fn endpoint_url(text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| Error::invalid("write the endpoint as https://host:port or http://host:port"))
}

fn read_certificates(file: &str) -> Result<Vec<Certificate>> {
    let pem = std::fs::read(file).map_err(Error::invalid_from)?;
    let certificates = Certificate::from_pem_bundle(&pem).map_err(Error::invalid_from)?;
    if certificates.is_empty() {
        return Err(Error::invalid(
            "it holds no certificate; name a PEM file with the authority's",
        ));
    }
    Ok(certificates)
}

/// Parses an Azure connection string, `Name=value;Name=value`. Errors never quote any of it.
fn from_connection_string(text: &str) -> Result<MicrosoftAzureBuilder> {
    let mut fields = BTreeMap::new();
    for field in text.split(';').map(str::trim) {
        if field.is_empty() {
            continue;
        }
        let Some((name, value)) = field.split_once('=') else {
            return Err(Error::invalid(
                "write it as AccountName=…;AccountKey=…, as Azure's portal gives it",
            ));
        };
        fields.insert(name.to_ascii_lowercase(), value);
    }
    let field = |name: &str| fields.get(name).copied();

    let mut builder = MicrosoftAzureBuilder::new();
    if field("usedevelopmentstorage").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Ok(builder.with_use_emulator(true));
    }
    if let Some(key) = field("accountkey") {
        builder = builder.with_access_key(key);
    }
    if let Some(signature) = field("sharedaccesssignature") {
        builder = builder.with_config(AzureConfigKey::SasKey, signature);
    }
    match (field("accountname"), field("blobendpoint")) {
        (Some(account), Some(endpoint)) => Ok(builder
            .with_account(account)
            .with_endpoint(endpoint.to_owned())),
        (Some(account), None) => {
            let protocol = field("defaultendpointsprotocol").unwrap_or("https");
            let suffix = field("endpointsuffix").unwrap_or("core.windows.net");
            Ok(builder
                .with_account(account)
                .with_endpoint(format!("{protocol}://{account}.blob.{suffix}")))
        }
        // A connection string with a shared access signature names the account only in the first
        // label of the endpoint's host.
        (None, Some(endpoint)) => {
            let url = endpoint_url(endpoint)?;
            let account = url
                .host_str()
                .and_then(|host| host.split('.').next())
                .unwrap_or_default();
            Ok(builder
                .with_account(account)
                .with_endpoint(endpoint.to_owned()))
        }
        (None, None) => Err(Error::invalid(
            "it names no account; add AccountName or BlobEndpoint",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::variables;

    fn azure_setting(pairs: &[(&str, &str)], key: AzureConfigKey) -> String {
        let (builder, _) = variables(pairs).azure(ClientOptions::new()).unwrap();
        builder.get_config_value(&key).unwrap()
    }

    #[test]
    fn a_connection_string_gives_the_account_and_its_endpoint() {
        let with_key = [(
            CONNECTION_STRING,
            "AccountName=wind;AccountKey=aHVzaA==;EndpointSuffix=example;",
        )];
        assert_eq!(
            azure_setting(&with_key, AzureConfigKey::Endpoint),
            "https://wind.blob.example"
        );
        assert_eq!(
            azure_setting(&with_key, AzureConfigKey::AccessKey),
            "aHVzaA=="
        );

        let signed = [(
            CONNECTION_STRING,
            "BlobEndpoint=https://wind.example;SharedAccessSignature=sv=1&sig=a",
        )];
        assert_eq!(azure_setting(&signed, AzureConfigKey::AccountName), "wind");
        assert_eq!(azure_setting(&signed, AzureConfigKey::SasKey), "sv=1&sig=a");

        let overridden = [
            with_key[0],
            ("AZURE_STORAGE_KEY", "b3RoZXI="),
            ("AZURE_STORAGE_ACCOUNT", ""),
        ];
        assert_eq!(
            azure_setting(&overridden, AzureConfigKey::AccessKey),
            "b3RoZXI="
        );
        assert_eq!(
            azure_setting(&overridden, AzureConfigKey::AccountName),
            "wind"
        );
    }

    #[test]
    fn the_variables_of_workload_identity_reach_the_clients() {
        for (name, key) in [
            ("AZURE_CLIENT_ID", AzureConfigKey::ClientId),
            ("AZURE_CLIENT_SECRET", AzureConfigKey::ClientSecret),
            ("AZURE_TENANT_ID", AzureConfigKey::AuthorityId),
            ("AZURE_AUTHORITY_HOST", AzureConfigKey::AuthorityHost),
            (
                "AZURE_FEDERATED_TOKEN_FILE",
                AzureConfigKey::FederatedTokenFile,
            ),
            ("AZURE_STORAGE_SAS_TOKEN", AzureConfigKey::SasKey),
            ("IDENTITY_ENDPOINT", AzureConfigKey::MsiEndpoint),
        ] {
            assert_eq!(azure_setting(&[(name, "given")], key), "given", "{name}");
        }
        for (name, key) in [
            ("AWS_ROLE_ARN", AmazonS3ConfigKey::RoleArn),
            (
                "AWS_WEB_IDENTITY_TOKEN_FILE",
                AmazonS3ConfigKey::WebIdentityTokenFile,
            ),
            (
                "AWS_CONTAINER_CREDENTIALS_FULL_URI",
                AmazonS3ConfigKey::ContainerCredentialsFullUri,
            ),
        ] {
            let (builder, _) = variables(&[(name, "given")])
                .s3(ClientOptions::new())
                .unwrap();
            assert_eq!(builder.get_config_value(&key).unwrap(), "given", "{name}");
        }
    }

    #[test]
    fn a_wrong_variable_is_named_and_its_secret_is_not() {
        for text in ["hush", "AccountKey=hush", "BlobEndpoint=hush"] {
            let error = variables(&[(CONNECTION_STRING, text)])
                .azure(ClientOptions::new())
                .unwrap_err();
            assert!(
                error.message.contains(CONNECTION_STRING) && !error.message.contains("hush"),
                "{error}"
            );
        }
        let forbidden = variables(&[
            ("AWS_ENDPOINT_URL", "http://127.0.0.1:1"),
            ("AWS_ALLOW_HTTP", "false"),
        ]);
        let error = forbidden.s3(ClientOptions::new()).unwrap_err();
        assert!(error.message.contains("AWS_ALLOW_HTTP"));

        let not_pem = variables(&[("AWS_CA_BUNDLE", "Cargo.toml")]);
        let error = not_pem.s3(ClientOptions::new()).unwrap_err();
        assert!(error.message.contains("AWS_CA_BUNDLE: Cargo.toml"));
    }
}
