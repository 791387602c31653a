//! Reads an object at any offset in few requests.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectMeta, ObjectStoreExt};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::errors::{CHANGED, to_io};
use super::object_path::ObjectPath;
use super::runtime::{Pending, REQUESTS_AT_ONCE, wait};

/// A request's latency outweighs the transfer of fewer bytes than this.
const MIN_WINDOW_BYTES: usize = 128 << 10;
const MAX_WINDOW_BYTES: usize = 8 << 20;
/// Enough for a window in each column of a columnar file.
const READER_BYTES: usize = 96 << 20;
/// The memory for the first bytes of all the objects of a listing together.
const STARTS_BYTES: usize = 128 << 20;
/// What is fetched of an object before its turn comes.
const PREFETCH_BYTES: u64 = 1 << 20;
/// Enough to tell a format and its compression.
const MAGIC_BYTES: u64 = 64;
/// How long a download waits for its next bytes. It is longer than the retries of a request take.
const MAX_SILENCE: Duration = Duration::from_secs(120);

/// One version of an object.
#[derive(Clone, Debug)]
pub struct Object {
    pub path: ObjectPath,
    pub size: u64,
    pub modified: SystemTime,
    tag: Option<String>,
    start: Bytes,
    /// The bytes after `start`, while [`Self::prefetch`] gets them for the next reader.
    prefetched: Arc<Mutex<Option<Pending<Bytes>>>>,
}

impl Object {
    pub(super) fn new(path: ObjectPath, found: ObjectMeta) -> Self {
        Self { modified: found.last_modified.into(), tag: found.e_tag, ..Self::unchanging(path, found.size) }
    }

    /// An object that is known to be at least `size` long, and never to change.
    pub fn unchanging(path: ObjectPath, size: u64) -> Self {
        let (modified, prefetched) = (SystemTime::UNIX_EPOCH, Arc::default());
        Self { path, size, modified, tag: None, start: Bytes::new(), prefetched }
    }

    /// S3 gives times in whole seconds, so they alone would miss a quick replacement.
    pub fn is_same_version(&self, other: &Self) -> bool {
        (self.size, &self.tag) == (other.size, &other.tag)
            && (self.tag.is_some() || self.modified == other.modified)
    }

    /// Works on any runtime. It fails if the object has been replaced.
    pub fn fetch(&self, range: Range<u64>) -> impl Future<Output = io::Result<Bytes>> + use<> {
        // A weak tag never satisfies If-Match.
        let (path, if_match) = (self.path.clone(), self.tag.clone().filter(|tag| !tag.starts_with("W/")));
        let version = (self.size, self.modified);
        let is_held = range.start <= range.end && range.end <= self.start.len() as u64;
        let held = is_held.then(|| self.start.slice(range.start as usize..range.end as usize));
        async move {
            if held.is_some() || range.is_empty() {
                return Ok(held.unwrap_or_default());
            }
            let length = range.end - range.start;
            let options = GetOptions { if_match, range: Some(range.into()), ..GetOptions::default() };
            let found = path.store.get_opts(&path.key, options).await.map_err(to_io)?;
            // A web server may have no tags, or ignore them.
            let is_other = path.is_web() && (found.meta.size, found.meta.last_modified.into()) != version;
            let bytes = found.bytes().await.map_err(to_io)?;
            if is_other || bytes.len() as u64 != length {
                return Err(io::Error::other(CHANGED));
            }
            Ok(bytes)
        }
    }

    /// Whether all of it has been fetched.
    pub fn is_held(&self) -> bool {
        self.start.len() as u64 == self.size
    }

    /// Fetches the ranges side by side.
    pub fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let requests: Vec<_> = ranges.iter().map(|range| self.fetch(range.clone())).collect();
        wait(stream::iter(requests).buffered(REQUESTS_AT_ONCE).try_collect())
    }

    /// Fetches the start of each object, many at a time, since detection reads it over and over.
    pub fn fetch_starts(objects: &mut [Self]) -> io::Result<()> {
        let share = (STARTS_BYTES / objects.len().max(1)).min(3 * MIN_WINDOW_BYTES) as u64;
        let request = |object: &Self| {
            // A columnar file is read from its end, unless it is small enough to be held whole.
            let is_columnar = [".parquet", ".orc"].iter().any(|ending| object.path.key().ends_with(ending));
            let bytes = if is_columnar && object.size > share { MAGIC_BYTES } else { share.max(MAGIC_BYTES) };
            let start = object.fetch(0..bytes.min(object.size));
            // A copy, so that a few bytes do not keep a connection's whole buffer alive.
            async move { start.await.map(|start| Bytes::copy_from_slice(&start)) }
        };
        let requests: Vec<_> = objects.iter().map(request).collect();
        let starts: Vec<_> = wait(stream::iter(requests).buffered(REQUESTS_AT_ONCE).try_collect())?;
        objects.iter_mut().zip(starts).for_each(|(object, start)| object.start = start);
        Ok(())
    }

    /// Begins to fetch what a reader will need first, and does not wait.
    pub fn prefetch(&self) {
        let (start, mut prefetched) = (self.start.len() as u64, self.prefetched.lock());
        if start < self.size && prefetched.is_none() {
            *prefetched = Pending::start(self.fetch(start..self.size.min(start + PREFETCH_BYTES))).ok();
        }
    }

    pub fn reader(&self) -> ObjectReader {
        let windows = Windows { held: vec![(0, self.start.clone())], next: None };
        ObjectReader { windows: Mutex::new(windows), object: self.clone() }
    }
}

impl ObjectPath {
    /// What a web server has here, or `None` if it cannot send a part of it.
    ///
    /// It asks for a byte and not for the headers alone, since a signed URL allows one method only.
    pub fn web_object(&self) -> io::Result<Option<Object>> {
        let Self { key, store, .. } = self.clone();
        let options = GetOptions { range: Some((0..1).into()), ..GetOptions::default() };
        match wait(async move { store.get_opts(&key, options).await.map_err(to_io) }) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => Ok(None),
            found => Ok(Some(Object::new(self.clone(), found?.meta))),
        }
    }

    /// Writes the whole object to `output`, in one request.
    pub fn download<W: Write + Send + 'static>(&self, mut output: W) -> io::Result<W> {
        let Self { key, store, .. } = self.clone();
        wait(async move {
            let mut body = timeout(MAX_SILENCE, store.get(&key)).await?.map_err(to_io)?.into_stream();
            while let Some(bytes) = timeout(MAX_SILENCE, body.try_next()).await?.map_err(to_io)? {
                output.write_all(&bytes)?;
            }
            Ok(output)
        })
    }
}

/// Caches the byte ranges that it fetched last. Each sequential read fetches twice as much as the one before, and
/// at the largest size the next range is fetched while this one is read.
#[derive(Debug)]
pub struct ObjectReader {
    object: Object,
    windows: Mutex<Windows>,
}

/// Each with its offset.
#[derive(Debug)]
struct Windows {
    /// Oldest first.
    held: Vec<(u64, Bytes)>,
    next: Option<(u64, Pending<Bytes>)>,
}

impl ObjectReader {
    pub fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        if buffer.is_empty() || position >= self.object.size {
            return Ok(0);
        }
        let mut windows = self.windows.lock();
        let holds = |(start, bytes): &(u64, Bytes)| (*start..start + bytes.len() as u64).contains(&position);
        if !windows.held.iter().any(holds) {
            let prefetched = self.object.prefetched.lock().take();
            if let Some(prefetched) = prefetched {
                windows.held.push((self.object.start.len() as u64, prefetched.wait()?));
            }
        }
        let index = match windows.held.iter().position(holds) {
            Some(index) => index,
            None => self.add_window(&mut windows, position, buffer.len())?,
        };
        let (start, bytes) = &windows.held[index];
        io::Read::read(&mut &bytes[(position - start) as usize..], buffer)
    }

    fn add_window(
        &self,
        Windows { held, next }: &mut Windows,
        position: u64,
        wanted: usize,
    ) -> io::Result<usize> {
        let object = &self.object;
        let fetch =
            |start: u64, length| Pending::start(object.fetch(start..object.size.min(start + length as u64)));
        let earlier = held.iter().position(|(start, bytes)| start + bytes.len() as u64 == position);
        let grown = earlier.map_or(0, |index| 2 * held.remove(index).1.len());
        let begun = next.take_if(|(start, _)| *start == position).map(|(_, begun)| begun);
        let length = grown.max(wanted).clamp(MIN_WINDOW_BYTES, MAX_WINDOW_BYTES);
        let bytes = begun.map_or_else(|| fetch(position, length), Ok)?.wait()?;
        let end = position + bytes.len() as u64;
        if grown >= MAX_WINDOW_BYTES && end < object.size && next.is_none() {
            *next = Some((end, fetch(end, MAX_WINDOW_BYTES)?));
        }
        while held.iter().map(|window| window.1.len()).sum::<usize>() > READER_BYTES {
            held.remove(0);
        }
        held.push((position, bytes));
        Ok(held.len() - 1)
    }
}
