//! Amazon S3, and servers that speak its protocol.

use std::io;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};

use super::aws_profile::Profile;
use super::settings::{built, is_plain_http, variable, variable_is};
use super::transport::{Connector, retries};
use crate::storage::stores::Store;

/// As in the AWS command line, a variable wins over the profile.
pub fn connect(bucket: &str) -> io::Result<Store> {
    let has_all = |names: &[&str]| names.iter().all(|name| variable(name).is_some());
    let needs_no_profile =
        has_all(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]) || variable_is("AWS_SKIP_SIGNATURE", "true");
    let has_web_identity = has_all(&["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"]);
    let has_role = has_all(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"])
        || has_all(&["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"])
        || variable_is("AWS_EC2_METADATA_DISABLED", "false");
    let profile = match Profile::load() {
        Err(_) if needs_no_profile || has_web_identity => Profile::default(),
        profile => profile?,
    };

    let mut builder = AmazonS3Builder::from_env();
    if !(needs_no_profile || has_web_identity) {
        match profile.credentials() {
            Ok(Some(credentials)) => builder = builder.with_credentials(credentials),
            Err(error) if !has_role || variable("AWS_PROFILE").is_some() => return Err(error),
            _ if has_role => {}
            _ => {
                return Err(io::Error::other(
                    "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or \
                     AWS_SKIP_SIGNATURE=true for a public bucket, or AWS_EC2_METADATA_DISABLED=false for an EC2 \
                     instance's role",
                ));
            }
        }
    }
    for name in ["AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"] {
        if variable(name).is_some_and(|value| !value.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(io::Error::other(format!("{name} holds a space or a line break; set it again")));
        }
    }
    let region = variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"));
    if let Some(region) = region.as_deref().or(profile.get("region")) {
        builder = builder.with_region(region);
    }
    let names = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    let endpoint = names.into_iter().find_map(|name| Some((name, variable(name)?)));
    if let Some((name, url)) =
        endpoint.or_else(|| Some(("the profile's endpoint_url", profile.endpoint()?.to_owned())))
    {
        if is_plain_http(name, &url)? {
            builder = builder.with_allow_http(true);
        }
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, url);
    }
    built(
        "AWS_",
        builder.with_bucket_name(bucket).with_retry(retries()).with_http_connector(Connector).build(),
    )
}
