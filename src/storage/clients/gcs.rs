//! Google Cloud Storage.

use std::io;

use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};

use super::settings::{built, is_plain_http, variable, variable_is};
use super::transport::{Connector, retries};
use crate::storage::local::local_path;
use crate::storage::stores::Store;

/// What `gcloud auth application-default login` writes.
fn has_login() -> bool {
    const FILE: &str = "gcloud/application_default_credentials.json";
    let folder = if cfg!(windows) { variable("APPDATA") } else { Some("~/.config".to_owned()) };
    folder.is_some_and(|folder| local_path(&folder).is_ok_and(|folder| folder.join(FILE).exists()))
}

pub fn connect(bucket: &str) -> io::Result<Store> {
    let mut builder = GoogleCloudStorageBuilder::from_env();
    let keys = [
        GoogleConfigKey::ServiceAccount,
        GoogleConfigKey::ServiceAccountKey,
        GoogleConfigKey::ApplicationCredentials,
    ];
    let has_identity = keys.iter().any(|key| builder.get_config_value(key).is_some()) || has_login();
    if !(has_identity || variable_is("GOOGLE_SKIP_SIGNATURE", "true") || variable_is("NO_GCE_CHECK", "false"))
    {
        return Err(io::Error::other(
            "there are no credentials; run `gcloud auth application-default login`, or set \
             GOOGLE_APPLICATION_CREDENTIALS, or GOOGLE_SKIP_SIGNATURE=true for a public bucket, or NO_GCE_CHECK=false \
             for the machine's service account",
        ));
    }
    if let Some(url) = variable("GOOGLE_BASE_URL") {
        is_plain_http("GOOGLE_BASE_URL", &url)?;
        builder = builder.with_config(GoogleConfigKey::BaseUrl, url.trim_end_matches('/'));
    }
    built(
        "GOOGLE_",
        builder.with_bucket_name(bucket).with_retry(retries()).with_http_connector(Connector).build(),
    )
}
