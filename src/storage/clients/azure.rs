//! Azure Blob Storage and Data Lake Storage.

use std::io;

use object_store::azure::AzureConfigKey::{self, *};
use object_store::azure::MicrosoftAzureBuilder;

use super::settings::{built, is_plain_http, variable, variable_is};
use super::transport::{Connector, retries};
use crate::storage::stores::Store;

/// `location` is a container, or Hadoop's `container@account.dfs.core.windows.net`.
pub fn connect(location: &str) -> io::Result<Store> {
    let mut builder = MicrosoftAzureBuilder::from_env();
    for (key, value) in command_line_settings() {
        if builder.get_config_value(&key).is_none() {
            builder = builder.with_config(key, value);
        }
    }
    let has = |keys: &[AzureConfigKey]| keys.iter().all(|key| builder.get_config_value(key).is_some());
    let is_emulator = variable_is("AZURE_STORAGE_USE_EMULATOR", "true");
    if !(has(&[AccountName]) || location.contains('@') || is_emulator) {
        return Err(io::Error::other("there is no storage account; set AZURE_STORAGE_ACCOUNT_NAME"));
    }
    let has_identity = [AccessKey, SasKey, Token, MsiEndpoint].into_iter().any(|key| has(&[key]))
        || [ClientSecret, FederatedTokenFile].into_iter().any(|key| has(&[ClientId, AuthorityId, key]))
        || ["AZURE_USE_AZURE_CLI", "AZURE_SKIP_SIGNATURE", "AZURE_USE_MANAGED_IDENTITY"]
            .into_iter()
            .any(|name| variable_is(name, "true"));
    if !(has_identity || is_emulator) {
        return Err(io::Error::other(
            "there are no credentials; set AZURE_STORAGE_ACCOUNT_KEY, AZURE_STORAGE_SAS_TOKEN or \
             AZURE_STORAGE_CONNECTION_STRING, or AZURE_USE_AZURE_CLI=true after `az login`, or \
             AZURE_SKIP_SIGNATURE=true for a public container, or AZURE_USE_MANAGED_IDENTITY=true",
        ));
    }
    if let Some(url) = builder.get_config_value(&Endpoint)
        && is_plain_http("AZURE_STORAGE_ENDPOINT", &url)?
    {
        builder = builder.with_allow_http(true);
    }
    let builder = builder.with_url(format!("az://{location}")).with_retry(retries());
    built("AZURE_", builder.with_http_connector(Connector).build())
}

/// The variables of Azure's command line, which `object_store` does not read.
fn command_line_settings() -> Vec<(AzureConfigKey, String)> {
    let text = variable("AZURE_STORAGE_CONNECTION_STRING").unwrap_or_default();
    let part = |wanted: &str| {
        let mut parts = text.split(';').filter_map(|part| part.trim().split_once('='));
        parts.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.to_owned())
    };
    let in_other_cloud = part("AccountName").zip(part("EndpointSuffix"));
    let endpoint = in_other_cloud.map(|(account, suffix)| format!("https://{account}.blob.{suffix}"));
    let settings = [
        (AccountName, part("AccountName").or_else(|| variable("AZURE_STORAGE_ACCOUNT"))),
        (AccessKey, part("AccountKey").or_else(|| variable("AZURE_STORAGE_KEY"))),
        (SasKey, part("SharedAccessSignature")),
        (Endpoint, part("BlobEndpoint").or(endpoint.filter(|url| !url.ends_with(".core.windows.net")))),
    ];
    settings.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}
