//! Finds and removes objects.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use tokio::sync::Semaphore;

use super::errors::to_io;
use super::object::Object;
use super::object_path::ObjectPath;
use super::runtime::{REQUESTS_AT_ONCE, wait};
use super::stores::Store;

/// Bounds the memory of a listing.
const MAX_OBJECTS: usize = 1_000_000;
/// What S3 and Cloud Storage list in one request. The pages of one prefix come one after another.
const PAGE: usize = 1000;
/// If a page spans no more folders than this, they are large enough to be worth a request each.
const MAX_FOLDERS_IN_PAGE: usize = 32;

impl ObjectPath {
    fn described(&self, found: ObjectMeta) -> Object {
        Object::new(self.at(found.location.clone()), found)
    }

    /// The object of exactly this key.
    pub fn object(&self) -> io::Result<Option<Object>> {
        if self.key().is_empty() {
            return Ok(None);
        }
        let Self { key, store, .. } = self.clone();
        match wait(async move { store.head(&key).await.map_err(to_io) }) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            found => Ok(Some(Object::new(self.clone(), found?))),
        }
    }

    /// Up to `most` of the objects under this key as a folder, at any depth.
    pub fn objects_below(&self, most: usize) -> io::Result<Vec<Object>> {
        if self.is_web() {
            return Ok(Vec::new());
        }
        let listing = self.store.list(Some(&self.key)).take(most).map_err(to_io).try_collect::<Vec<_>>();
        Ok(wait(listing)?.into_iter().map(|found| self.described(found)).collect())
    }

    /// All of them, in no order. Large folders are listed side by side.
    pub fn all_objects_below(&self) -> io::Result<Vec<Object>> {
        let Self { key, store, .. } = self.clone();
        let walk = Walk { store, requests: Semaphore::new(REQUESTS_AT_ONCE), found: AtomicUsize::new(0) };
        let found = wait(async move { walk.below(key).await })?;
        if found.len() > MAX_OBJECTS {
            return Err(io::Error::other(format!(
                "there are over {MAX_OBJECTS} objects under {self}; name a longer prefix"
            )));
        }
        Ok(found.into_iter().map(|found| self.described(found)).collect())
    }

    pub fn exists(&self) -> io::Result<bool> {
        if self.is_web() {
            return match self.web_object() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
                found => found.map(|_| true),
            };
        }
        Ok(self.object()?.is_some() || !self.objects_below(1)?.is_empty())
    }

    /// Removes these paths, which are under this key as a folder. One that is missing is no error.
    pub fn remove_all(&self, names: &[String]) -> io::Result<()> {
        let keys: Vec<_> = names.iter().map(|name| Ok(self.join(name)?.key)).collect::<io::Result<_>>()?;
        let removed = self.store.delete_stream(stream::iter(keys).map(Ok).boxed()).map_err(to_io);
        wait(removed.map(|outcome| ignoring_missing(outcome.map(drop))).try_collect())
    }

    #[cfg(feature = "cluster")]
    pub fn remove(&self) -> io::Result<()> {
        let Self { key, store, .. } = self.clone();
        wait(async move { store.delete(&key).await.map_err(to_io) })
    }

    /// Removes the objects under this key as a folder.
    #[cfg(feature = "cluster")]
    pub fn remove_below(&self) -> io::Result<()> {
        let keys = self.store.list(Some(&self.key)).map_ok(|found| found.location).boxed();
        wait(self.store.delete_stream(keys).map_err(to_io).try_for_each(|_| async { Ok(()) }))
    }
}

pub fn ignoring_missing(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// One listing, which stops soon after it passes [`MAX_OBJECTS`].
struct Walk {
    store: Store,
    requests: Semaphore,
    found: AtomicUsize,
}

impl Walk {
    fn has_room(&self, more: usize) -> bool {
        self.found.fetch_add(more, Ordering::Relaxed) <= MAX_OBJECTS
    }

    fn below(&self, folder: Path) -> BoxFuture<'_, io::Result<Vec<ObjectMeta>>> {
        async move {
            let permit = self.requests.acquire().await;
            if !self.has_room(0) {
                return Ok(Vec::new());
            }
            let mut listing = self.store.list(Some(&folder)).map_err(to_io);
            let mut found: Vec<_> = listing.by_ref().take(PAGE).try_collect().await?;
            let children: BTreeSet<_> =
                found.iter().filter_map(|object| object.location.prefix_match(&folder)?.next()).collect();
            if found.len() < PAGE || children.len() > MAX_FOLDERS_IN_PAGE {
                let mut is_wanted = self.has_room(found.len());
                while is_wanted && let Some(object) = listing.try_next().await? {
                    found.push(object);
                    is_wanted = self.has_room(1);
                }
                return Ok(found);
            }
            drop(listing);
            let mut level = self.store.list_with_delimiter(Some(&folder)).await.map_err(to_io)?;
            self.has_room(level.objects.len());
            drop(permit);
            let mut folders = stream::iter(level.common_prefixes)
                .map(|folder| self.below(folder))
                .buffer_unordered(REQUESTS_AT_ONCE);
            while let Some(objects) = folders.try_next().await? {
                level.objects.extend(objects);
            }
            Ok(level.objects)
        }
        .boxed()
    }
}
