//! The client of each service, made from the environment.
//!
//! None asks a cloud's metadata service unless a variable says so, since that times out where there is none.

#[cfg(feature = "s3")]
mod aws_profile;
#[cfg(feature = "azure")]
mod azure;
#[cfg(feature = "gcs")]
mod gcs;
#[cfg(feature = "s3")]
mod s3;
#[cfg(any(feature = "s3", feature = "gcs", feature = "azure"))]
mod settings;
#[cfg(any(feature = "s3", feature = "gcs", feature = "azure", feature = "http"))]
mod transport;
#[cfg(feature = "http")]
mod web;

use std::io;

use super::stores::Store;
#[cfg(feature = "http")]
pub use web::{basic_login, web_page};

pub fn connect(scheme: &str, bucket: &str) -> io::Result<Store> {
    match scheme {
        "s3" | "gs" | "az" if bucket.is_empty() || bucket.contains(':') => Err(no_bucket(scheme)),
        #[cfg(feature = "s3")]
        "s3" => s3::connect(bucket),
        #[cfg(not(feature = "s3"))]
        "s3" => Err(not_built("S3", "s3")),
        #[cfg(feature = "gcs")]
        "gs" => gcs::connect(bucket),
        #[cfg(not(feature = "gcs"))]
        "gs" => Err(not_built("Cloud Storage", "gcs")),
        #[cfg(feature = "azure")]
        "az" => azure::connect(bucket),
        #[cfg(not(feature = "azure"))]
        "az" => Err(not_built("Azure", "azure")),
        _ => Err(io::Error::other(format!(
            "there is no store for {scheme}://; use a local path, s3://, gs://, az:// or https://"
        ))),
    }
}

#[cfg(not(feature = "http"))]
pub fn web_page(_: &url::Url) -> io::Result<Store> {
    Err(not_built("HTTP", "http"))
}

#[cfg(not(all(feature = "s3", feature = "gcs", feature = "azure", feature = "http")))]
fn not_built(service: &str, feature: &str) -> io::Error {
    io::Error::other(format!("this build has no {service} support; turn on the feature {feature}"))
}

pub fn no_bucket(scheme: &str) -> io::Error {
    io::Error::other(format!(
        "it names no bucket; write {scheme}://bucket/key, with no wildcard in the bucket"
    ))
}
