//! Reads and checks the settings that the services have in common.

use std::io;
use std::sync::Arc;

use object_store::ObjectStore;

use crate::storage::errors::without_secrets;
use crate::storage::stores::Store;

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn variable_is(name: &str, wanted: &str) -> bool {
    variable(name).is_some_and(|value| value.eq_ignore_ascii_case(wanted))
}

/// Whether the endpoint that the setting `name` gives is unencrypted.
pub fn is_plain_http(name: &str, endpoint: &str) -> io::Result<bool> {
    match url::Url::parse(endpoint).as_ref().map(url::Url::scheme) {
        Ok(scheme @ ("http" | "https")) => Ok(scheme == "http"),
        _ => Err(io::Error::other(format!("{name} must be a URL that starts with http:// or https://"))),
    }
}

/// `prefix` starts the names of the service's variables.
pub fn built(prefix: &str, client: object_store::Result<impl ObjectStore>) -> io::Result<Store> {
    match client {
        Ok(client) => Ok(Arc::new(client)),
        Err(error) => {
            Err(io::Error::other(without_secrets(&format!("a variable {prefix}* is wrong: {error}"))))
        }
    }
}
