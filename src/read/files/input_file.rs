//! A file, pipe or object to be read. Nothing else here opens one.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use object_store::{OBJECT_STORE_COALESCE_DEFAULT, coalesce_ranges};
use parking_lot::Mutex;

use super::compression::Compression;
use super::slice::{Input, Opened, Slice};
use crate::monitor::Monitor;
use crate::storage::{Object, ObjectPath};

#[derive(Clone, Debug)]
pub struct InputFile {
    /// The path, as messages and the `filename` column show it.
    pub name: String,
    pub size: u64,
    pub compression: Compression,
    /// The `key=value` folders that lead to the file.
    pub partitions: Vec<(String, Option<String>)>,
    modified: Option<SystemTime>,
    location: Location,
}

#[derive(Clone, Debug)]
enum Location {
    /// Opened for each use, since a folder may hold more files than a process can keep open.
    Path(PathBuf),
    Temporary(Arc<File>),
    Object(Arc<Object>),
}

impl InputFile {
    pub fn new(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let failed = |error| exec_datafusion_err!("cannot open '{name}': {error}");
        let metadata = path.metadata().map_err(failed)?;
        let (location, size, modified) = if metadata.is_file() {
            (Location::Path(path.to_owned()), metadata.len(), metadata.modified().ok())
        } else if is_pipe(&metadata) {
            let copy = copy_of_pipe(path).map_err(failed)?;
            (Location::Temporary(Arc::clone(&copy)), copy.metadata().map_err(failed)?.len(), None)
        } else {
            return exec_err!("'{name}' is a device, not a file or pipe; name a file, or pipe the data in");
        };
        Self::at(name, location, size, modified)
    }

    pub fn of_object(object: Object) -> Result<Self> {
        let (name, size, modified) = (object.path.to_string(), object.size, object.modified);
        Self::at(name, Location::Object(Arc::new(object)), size, Some(modified))
    }

    /// A copy of a file that its server gives only whole. From here on it is like a pipe's.
    pub fn downloaded(path: &ObjectPath) -> Result<Self> {
        let failed = |error| exec_datafusion_err!("cannot read '{path}': {error}");
        let copy = tempfile::tempfile().and_then(|copy| path.download(copy)).map_err(failed)?;
        let size = copy.metadata().map_err(failed)?.len();
        Self::at(path.to_string(), Location::Temporary(Arc::new(copy)), size, None)
    }

    /// A file whose size a table's log gives. It is taken to be uncompressed, and is not touched here.
    #[cfg(feature = "delta")]
    pub fn unopened(name: String, path: PathBuf, size: u64) -> Self {
        Self::plain(name, Location::Path(path), size, None)
    }

    /// The same for an object.
    #[cfg(feature = "delta")]
    pub fn unfetched(object: Object) -> Self {
        let (name, size) = (object.path.to_string(), object.size);
        Self::plain(name, Location::Object(Arc::new(object)), size, None)
    }

    fn plain(name: String, location: Location, size: u64, modified: Option<SystemTime>) -> Self {
        Self { name, size, compression: Compression::None, partitions: Vec::new(), modified, location }
    }

    fn at(name: String, location: Location, size: u64, modified: Option<SystemTime>) -> Result<Self> {
        let mut file = Self::plain(name, location, size, modified);
        file.compression = Compression::of(&file.first_bytes(16)?);
        Ok(file)
    }

    /// The stored bytes from `start` up to `end`.
    pub fn slice(&self, start: u64, end: u64) -> Result<Slice> {
        Ok(Slice::new(self.open().map_err(|error| self.unreadable(error))?, start, end.min(self.size)))
    }

    fn open(&self) -> io::Result<Opened> {
        Ok(match &self.location {
            Location::Path(path) => Opened::File(Arc::new(File::open(path)?)),
            Location::Temporary(file) => Opened::File(Arc::clone(file)),
            Location::Object(object) => Opened::Object(Arc::new(object.reader())),
        })
    }

    /// Those of several ranges. An object's are fetched side by side.
    pub fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        self.check_ranges(ranges)?;
        if let Location::Object(object) = &self.location {
            return object.read_ranges(ranges);
        }
        let whole = Slice::new(self.open()?, 0, self.size);
        let read = |range: &Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            whole.starting_at(range.start).read_exact(&mut bytes).map(|()| bytes.into())
        };
        ranges.iter().map(read).collect()
    }

    /// The same, with no blocking for the network. Ranges of an object that lie close share a request.
    pub async fn fetch_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let Location::Object(object) = &self.location else { return self.read_ranges(ranges) };
        self.check_ranges(ranges)?;
        coalesce_ranges(ranges, |range| object.fetch(range), OBJECT_STORE_COALESCE_DEFAULT).await
    }

    fn check_ranges(&self, ranges: &[Range<u64>]) -> io::Result<()> {
        if ranges.iter().any(|range| range.start > range.end || range.end > self.size) {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it points beyond its own end"));
        }
        Ok(())
    }

    /// Says that it will soon be read from its start.
    pub fn prefetch(&self) {
        if let Location::Object(object) = &self.location {
            object.prefetch();
        }
    }

    /// Whether reading it means waiting for a network.
    pub fn needs_requests(&self) -> bool {
        matches!(&self.location, Location::Object(object) if !object.is_held())
    }

    /// The whole content, decompressed. The stored bytes count toward the progress of `monitor`.
    pub fn content(&self, monitor: Option<&Arc<Monitor>>) -> Result<Input> {
        let stored = self.slice(0, self.size)?.reporting_to(monitor);
        self.compression.decompress(stored).map_err(|error| self.unreadable(error))
    }

    pub fn first_bytes(&self, count: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count.min(self.size) as usize);
        self.content(None)?.take(count).read_to_end(&mut bytes).map_err(|error| self.unreadable(error))?;
        Ok(bytes)
    }

    /// The content as a file that can be read at any offset.
    pub fn decompressed(&self) -> Result<Self> {
        if !self.is_compressed() {
            return Ok(self.clone());
        }
        let (copy, size) =
            temporary_copy(&mut self.content(None)?).map_err(|error| self.unreadable(error))?;
        Ok(Self { size, compression: Compression::None, location: Location::Temporary(copy), ..self.clone() })
    }

    pub fn is_compressed(&self) -> bool {
        self.compression != Compression::None
    }

    pub fn is_pipe(&self) -> bool {
        matches!(self.location, Location::Temporary(_))
    }

    pub fn is_unchanged_from(&self, earlier: &Self) -> bool {
        match &self.location {
            Location::Object(object) => earlier.holds(object),
            _ => (&self.name, self.size, self.modified) == (&earlier.name, earlier.size, earlier.modified),
        }
    }

    pub fn holds(&self, object: &Object) -> bool {
        matches!(&self.location, Location::Object(ours) if ours.path == object.path && ours.is_same_version(object))
    }

    pub fn unreadable(&self, error: impl Display) -> DataFusionError {
        exec_datafusion_err!("cannot read '{}': {error}", self.name)
    }
}

#[cfg(unix)]
fn is_pipe(metadata: &std::fs::Metadata) -> bool {
    std::os::unix::fs::FileTypeExt::is_fifo(&metadata.file_type())
}

#[cfg(not(unix))]
fn is_pipe(_: &std::fs::Metadata) -> bool {
    false
}

/// Detection and reading both need a pipe's bytes, and it gives them only once.
fn copy_of_pipe(path: &Path) -> io::Result<Arc<File>> {
    // Inherited pipes never refill, so later statements get the same copy. A named pipe is read anew.
    static INHERITED: Mutex<BTreeMap<PathBuf, Arc<File>>> = Mutex::new(BTreeMap::new());
    if let Some(copy) = INHERITED.lock().get(path) {
        return Ok(Arc::clone(copy));
    }
    let (copy, _) = temporary_copy(&mut File::open(path)?)?;
    if path == Path::new("/dev/stdin") || path.starts_with("/dev/fd") {
        INHERITED.lock().insert(path.to_owned(), Arc::clone(&copy));
    }
    Ok(copy)
}

fn temporary_copy(input: &mut impl Read) -> io::Result<(Arc<File>, u64)> {
    let mut copy = tempfile::tempfile()?;
    let size = io::copy(input, &mut copy)?;
    Ok((Arc::new(copy), size))
}
