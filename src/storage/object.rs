//! Finds objects, and reads them at any offset in few requests.

use std::io;
use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectMeta, ObjectStoreExt};
use parking_lot::Mutex;

use super::connection::explain;
use super::runtime::wait;
use super::s3_path::S3Path;

/// A request's latency outweighs the transfer of fewer bytes than this.
const MIN_WINDOW_BYTES: usize = 128 << 10;
const MAX_WINDOW_BYTES: usize = 8 << 20;
/// Enough for a window in each column of a Parquet file.
const READER_BYTES: usize = 96 << 20;
/// The memory for the first bytes of all the objects of a listing together.
const STARTS_BYTES: usize = 128 << 20;
const REQUESTS_AT_ONCE: usize = 16;

/// One version of an object.
#[derive(Clone, Debug)]
pub struct Object {
    pub path: S3Path,
    pub size: u64,
    pub modified: SystemTime,
    tag: Option<String>,
    start: Bytes,
}

impl Object {
    fn new(path: S3Path, found: ObjectMeta) -> Self {
        let modified = found.last_modified.into();
        Self { path, size: found.size, modified, tag: found.e_tag, start: Bytes::new() }
    }

    /// Part of an object that is known to be at least `size` long, and never to change.
    #[cfg(feature = "cluster")]
    pub(super) fn unchanging(path: S3Path, size: u64) -> Self {
        Self { path, size, modified: SystemTime::UNIX_EPOCH, tag: None, start: Bytes::new() }
    }

    /// S3 gives times in whole seconds, so they alone would miss a quick replacement.
    pub fn is_same_version(&self, other: &Self) -> bool {
        (self.size, &self.tag) == (other.size, &other.tag)
            && (self.tag.is_some() || self.modified == other.modified)
    }

    fn fetch(&self, range: Range<u64>) -> impl Future<Output = io::Result<Bytes>> + use<> {
        let (path, if_match) = (self.path.clone(), self.tag.clone());
        async move {
            if range.is_empty() {
                return Ok(Bytes::new());
            }
            let options = GetOptions { if_match, range: Some(range.into()), ..GetOptions::default() };
            path.store.get_opts(&path.key, options).await.map_err(explain)?.bytes().await.map_err(explain)
        }
    }

    /// Fetches the start of each object, many at a time, since detection reads it over and over.
    pub fn fetch_starts(objects: &mut [Self]) -> io::Result<()> {
        let bytes = (STARTS_BYTES / objects.len().max(1)).clamp(64, 3 * MIN_WINDOW_BYTES) as u64;
        let requests: Vec<_> = objects.iter().map(|object| object.fetch(0..bytes.min(object.size))).collect();
        let starts = wait(stream::iter(requests).buffered(REQUESTS_AT_ONCE).try_collect::<Vec<_>>())?;
        // A copy, so that a few bytes do not keep a connection's whole buffer alive.
        objects
            .iter_mut()
            .zip(starts)
            .for_each(|(object, start)| object.start = Bytes::copy_from_slice(&start));
        Ok(())
    }

    pub fn reader(&self) -> ObjectReader {
        ObjectReader { windows: Mutex::new(vec![(0, self.start.clone())]), object: self.clone() }
    }
}

impl S3Path {
    fn described(&self, found: ObjectMeta) -> Object {
        Object::new(self.at(found.location.clone()), found)
    }

    /// The object of exactly this key.
    pub fn object(&self) -> io::Result<Option<Object>> {
        if self.key().is_empty() {
            return Ok(None);
        }
        let Self { key, store, .. } = self.clone();
        match wait(async move { store.head(&key).await.map_err(explain) }) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            found => Ok(Some(self.described(found?))),
        }
    }

    /// Up to `most` of the objects under this key as a folder, at any depth.
    pub fn objects_below(&self, most: usize) -> io::Result<Vec<Object>> {
        let listing = self.store.list(Some(&self.key)).take(most).map_err(explain).try_collect::<Vec<_>>();
        Ok(wait(listing)?.into_iter().map(|found| self.described(found)).collect())
    }

    pub fn exists(&self) -> io::Result<bool> {
        Ok(self.object()?.is_some() || !self.objects_below(1)?.is_empty())
    }
}

#[cfg(feature = "cluster")]
impl S3Path {
    pub fn remove(&self) -> io::Result<()> {
        let Self { key, store, .. } = self.clone();
        wait(async move { store.delete(&key).await.map_err(explain) })
    }

    /// Removes the objects under this key as a folder.
    pub fn remove_below(&self) -> io::Result<()> {
        let keys = self.store.list(Some(&self.key)).map_ok(|found| found.location).boxed();
        wait(self.store.delete_stream(keys).map_err(explain).try_for_each(|_| async { Ok(()) }))
    }
}

/// Caches the byte ranges that it fetched last. Each sequential read fetches twice as much as the one before.
#[derive(Debug)]
pub struct ObjectReader {
    object: Object,
    /// Each with its offset, oldest first.
    windows: Mutex<Vec<(u64, Bytes)>>,
}

impl ObjectReader {
    pub fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        if buffer.is_empty() || position >= self.object.size {
            return Ok(0);
        }
        let mut windows = self.windows.lock();
        let end = |(start, bytes): &(u64, Bytes)| start + bytes.len() as u64;
        let index = match windows.iter().position(|window| (window.0..end(window)).contains(&position)) {
            Some(index) => index,
            None => {
                let earlier = windows.iter().position(|window| end(window) == position);
                let grown = earlier.map_or(0, |index| 2 * windows.remove(index).1.len());
                let length = grown.max(buffer.len()).clamp(MIN_WINDOW_BYTES, MAX_WINDOW_BYTES);
                let bytes =
                    wait(self.object.fetch(position..self.object.size.min(position + length as u64)))?;
                while windows.iter().map(|window| window.1.len()).sum::<usize>() > READER_BYTES {
                    windows.remove(0);
                }
                windows.push((position, bytes));
                windows.len() - 1
            }
        };
        let (start, bytes) = &windows[index];
        io::Read::read(&mut &bytes[(position - start) as usize..], buffer)
    }
}
