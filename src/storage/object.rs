//! Reads an object at any place, in few requests.

use std::io;
use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, ObjectMeta};
use parking_lot::Mutex;

use super::connection::explain;
use super::{S3Path, wait};

const LEAST_WINDOW_BYTES: usize = 128 << 10;
const MOST_WINDOW_BYTES: usize = 8 << 20;
/// Enough for a window in each column of a Parquet file.
const READER_BYTES: usize = 96 << 20;
/// Of all the objects of a listing together.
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
    pub(super) fn new(path: S3Path, found: ObjectMeta) -> Self {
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
        let bytes = (STARTS_BYTES / objects.len().max(1)).clamp(64, 3 * LEAST_WINDOW_BYTES) as u64;
        let requests: Vec<_> = objects.iter().map(|object| object.fetch(0..bytes.min(object.size))).collect();
        let starts = wait(stream::iter(requests).buffered(REQUESTS_AT_ONCE).try_collect::<Vec<_>>())?;
        // A copy, lest a few bytes keep a connection's whole buffer alive.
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

/// Keeps the stretches that it fetched last. Reading on from the end of one fetches twice as much.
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
        let place = match windows.iter().position(|window| (window.0..end(window)).contains(&position)) {
            Some(place) => place,
            None => {
                let earlier = windows.iter().position(|window| end(window) == position);
                let grown = earlier.map_or(0, |place| 2 * windows.remove(place).1.len());
                let length = grown.max(buffer.len()).clamp(LEAST_WINDOW_BYTES, MOST_WINDOW_BYTES);
                let bytes =
                    wait(self.object.fetch(position..self.object.size.min(position + length as u64)))?;
                while windows.iter().map(|window| window.1.len()).sum::<usize>() > READER_BYTES {
                    windows.remove(0);
                }
                windows.push((position, bytes));
                windows.len() - 1
            }
        };
        let (start, bytes) = &windows[place];
        io::Read::read(&mut &bytes[(position - start) as usize..], buffer)
    }
}
