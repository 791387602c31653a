//! An `s3://bucket/key`, with the client of its bucket.

use std::fmt;
use std::io;

use object_store::path::Path;

use super::connection::{self, Store};

#[derive(Clone)]
pub struct S3Path {
    bucket: String,
    pub(super) key: Path,
    pub(super) store: Store,
}

impl S3Path {
    /// `None` for text that is no S3 URL. Spark's `s3a://` counts as one.
    pub fn parse(text: &str) -> Option<io::Result<Self>> {
        let rest = text.strip_prefix("s3://").or_else(|| text.strip_prefix("s3a://"))?;
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        Some(Self::new(bucket, key))
    }

    /// `text`, with stars in place of the credentials in any `s3://key:secret@bucket`.
    pub fn redacted(text: &str) -> String {
        let mut shown = text.to_owned();
        for (start, scheme) in text.match_indices("s3://").chain(text.match_indices("s3a://")) {
            let start = start + scheme.len();
            let url = text[start..].split(['\'', '"', '<', ' ', '\n']).next().unwrap_or_default();
            if let (Some(length), true) =
                (url.find('@'), url.split('/').next().is_some_and(|host| host.contains(':')))
            {
                shown.replace_range(start..start + length, &"*".repeat(length));
            }
        }
        shown
    }

    fn new(bucket: &str, key: &str) -> io::Result<Self> {
        if bucket.contains([':', '@']) {
            return Err(io::Error::other(
                "credentials do not belong in a path; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ));
        }
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if !(bucket.starts_with(|first: char| first.is_ascii_alphanumeric())
            && bucket.bytes().all(is_allowed))
        {
            return Err(io::Error::other(
                "it names no bucket; write s3://bucket/key, with no wildcard in the bucket",
            ));
        }
        Ok(Self { bucket: bucket.to_owned(), key: parse_key(key)?, store: connection::store(bucket)? })
    }

    pub fn key(&self) -> &str {
        self.key.as_ref()
    }

    /// Another key of the same bucket.
    pub fn with_key(&self, key: &str) -> io::Result<Self> {
        Ok(self.at(parse_key(key)?))
    }

    pub(super) fn at(&self, key: Path) -> Self {
        Self { key, ..self.clone() }
    }

    pub fn join(&self, name: &str) -> io::Result<Self> {
        self.with_key(&format!("{}/{name}", self.key))
    }
}

fn parse_key(key: &str) -> io::Result<Path> {
    Path::parse(key)
        .map_err(|_| io::Error::other("a key may hold no //, no . or .. folder, and no control character"))
}

impl fmt::Display for S3Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.key)
    }
}

/// The store's own would print the key's id.
impl fmt::Debug for S3Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
