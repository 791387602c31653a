//! A URL such as `s3://bucket/key`, with the store that serves it.

use std::sync::Arc;
use std::{fmt, io};

use object_store::path::Path;
use url::Url;

use super::background_store::BackgroundStore;
use super::clients;
use super::errors::Service;
use super::redact::redacted;
use super::stores::{Store, Stores, usual_scheme};

#[derive(Clone)]
pub struct ObjectPath {
    /// The scheme and the bucket or host, with no secret.
    origin: Arc<str>,
    pub(super) key: Path,
    pub(super) store: Store,
    /// The store is a web server's. It gives this one object whatever key is asked for, and cannot list.
    is_web: bool,
}

impl ObjectPath {
    /// `None` for a local path, `file://` included.
    pub fn parse(text: &str, stores: &Stores) -> Option<io::Result<Self>> {
        let (scheme, rest) = text.split_once("://")?;
        let is_scheme = scheme.starts_with(|first: char| first.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-".contains(&byte));
        let scheme = scheme.to_ascii_lowercase();
        (is_scheme && scheme != "file").then(|| Self::new(&scheme, rest, stores))
    }

    fn new(scheme: &str, rest: &str, stores: &Stores) -> io::Result<Self> {
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let typed = format!("{scheme}://{rest}");
        if matches!(scheme, "http" | "https") {
            return Self::on_the_web(&typed, stores);
        }
        if redacted(&typed) != typed {
            return Err(io::Error::other(format!(
                "credentials do not belong in a path; {}",
                match usual_scheme(scheme) {
                    "s3" => "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                    "az" => "set AZURE_STORAGE_ACCOUNT_KEY or AZURE_STORAGE_SAS_TOKEN",
                    _ => "give them in the environment",
                }
            )));
        }
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_@:$".contains(&byte);
        if !bucket.bytes().all(is_allowed) || bucket.starts_with(['.', '-', '@']) {
            return Err(clients::no_bucket(scheme));
        }
        let (key, store) = (parse_key(key)?, stores.bucket(scheme, bucket)?);
        let shown = if scheme == "s3a" { "s3" } else { scheme };
        Ok(Self { origin: format!("{shown}://{bucket}").into(), key, store, is_web: false })
    }

    fn on_the_web(typed: &str, stores: &Stores) -> io::Result<Self> {
        let url =
            Url::parse(typed).map_err(|error| io::Error::other(format!("it is not a valid URL: {error}")))?;
        let host = &url[url::Position::BeforeHost..url::Position::AfterPort];
        let origin = format!("{}://{host}", url.scheme()).into();
        let key = Path::from_url_path(url.path()).unwrap_or_else(|_| Path::from(url.path()));
        Ok(match stores.registered(url.scheme(), host) {
            Some(store) => Self { origin, key, store, is_web: false },
            None => {
                let store = BackgroundStore::around(clients::web_page(&url)?, Service::of(url.scheme()));
                Self { origin, key, store, is_web: true }
            }
        })
    }

    pub fn key(&self) -> &str {
        self.key.as_ref()
    }

    pub fn is_web(&self) -> bool {
        self.is_web
    }

    /// The store, which any runtime can call, its URL, and this path within it.
    pub fn store(&self) -> (Store, &str, &Path) {
        (Arc::clone(&self.store), &self.origin, &self.key)
    }

    /// The rest of the key after that of `folder`, which it is under.
    pub fn below(&self, folder: &Self) -> &str {
        self.key().get(folder.key().len()..).unwrap_or_default().trim_start_matches('/')
    }

    /// Another key of the same bucket.
    pub fn with_key(&self, key: &str) -> io::Result<Self> {
        Ok(self.at(parse_key(key)?))
    }

    pub(super) fn at(&self, key: Path) -> Self {
        Self { key, ..self.clone() }
    }

    /// `None` for a whole bucket.
    pub fn parent(&self) -> Option<Self> {
        let depth = self.key.parts().count().checked_sub(1)?;
        Some(self.at(self.key.parts().take(depth).collect()))
    }

    pub fn join(&self, name: &str) -> io::Result<Self> {
        self.with_key(&format!("{}/{name}", self.key))
    }
}

fn parse_key(key: &str) -> io::Result<Path> {
    Path::parse(key)
        .map_err(|_| io::Error::other("a key may hold no //, no . or .. folder, and no control character"))
}

impl PartialEq for ObjectPath {
    fn eq(&self, other: &Self) -> bool {
        (&self.origin, &self.key) == (&other.origin, &other.key)
    }
}

impl fmt::Display for ObjectPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.origin, self.key)
    }
}

impl fmt::Debug for ObjectPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
