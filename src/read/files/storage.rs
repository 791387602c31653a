//! The one place that opens files.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use parking_lot::Mutex;

use super::Input;
use super::compression::Compression;
use crate::monitor::Monitor;
use crate::storage::{Object, ObjectReader};

#[derive(Clone, Debug)]
pub struct InputFile {
    /// The path, as messages and the `filename` column show it.
    pub name: String,
    pub size: u64,
    pub compression: Compression,
    /// The `key=value` folders that lead to the file.
    pub partitions: Vec<(String, Option<String>)>,
    modified: Option<SystemTime>,
    place: Place,
}

#[derive(Clone, Debug)]
enum Place {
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
        let (place, size, modified) = if metadata.is_file() {
            (Place::Path(path.to_owned()), metadata.len(), metadata.modified().ok())
        } else if is_pipe(&metadata) {
            let copy = copy_of_pipe(path).map_err(failed)?;
            (Place::Temporary(Arc::clone(&copy)), copy.metadata().map_err(failed)?.len(), None)
        } else {
            return exec_err!("'{name}' is a device, not a file or pipe; name a file, or pipe the data in");
        };
        Self::at(name, place, size, modified)
    }

    pub fn of_object(object: Object) -> Result<Self> {
        let (name, size, modified) = (object.path.to_string(), object.size, object.modified);
        Self::at(name, Place::Object(Arc::new(object)), size, Some(modified))
    }

    fn at(name: String, place: Place, size: u64, modified: Option<SystemTime>) -> Result<Self> {
        let compression = Compression::None;
        let mut file = Self { name, size, compression, partitions: Vec::new(), modified, place };
        file.compression = Compression::of(&file.first_bytes(16)?);
        Ok(file)
    }

    /// The stored bytes from `start` up to `end`.
    pub fn slice(&self, start: u64, end: u64) -> Result<Slice> {
        let file = match &self.place {
            Place::Path(path) => {
                Opened::File(Arc::new(File::open(path).map_err(|error| self.unreadable(error))?))
            }
            Place::Temporary(file) => Opened::File(Arc::clone(file)),
            Place::Object(object) => Opened::Object(Arc::new(object.reader())),
        };
        Ok(Slice { file, position: start, end: end.min(self.size), monitor: None })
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

    /// The content as a file that can be read at any place.
    pub fn decompressed(&self) -> Result<Self> {
        if !self.is_compressed() {
            return Ok(self.clone());
        }
        let (copy, size) =
            temporary_copy(&mut self.content(None)?).map_err(|error| self.unreadable(error))?;
        Ok(Self { size, compression: Compression::None, place: Place::Temporary(copy), ..self.clone() })
    }

    pub fn is_compressed(&self) -> bool {
        self.compression != Compression::None
    }

    pub fn is_pipe(&self) -> bool {
        matches!(self.place, Place::Temporary(_))
    }

    pub fn is_unchanged_from(&self, earlier: &Self) -> bool {
        match &self.place {
            Place::Object(object) => earlier.holds(object),
            _ => (&self.name, self.size, self.modified) == (&earlier.name, earlier.size, earlier.modified),
        }
    }

    pub fn holds(&self, object: &Object) -> bool {
        matches!(&self.place, Place::Object(ours) if ours.path.key() == object.path.key() && ours.is_same_version(object))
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

#[derive(Clone, Debug)]
enum Opened {
    File(Arc<File>),
    Object(Arc<ObjectReader>),
}

impl Opened {
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        match self {
            #[cfg(unix)]
            Self::File(file) => std::os::unix::fs::FileExt::read_at(&**file, buffer, position),
            #[cfg(windows)]
            Self::File(file) => std::os::windows::fs::FileExt::seek_read(&**file, buffer, position),
            Self::Object(object) => object.read_at(buffer, position),
        }
    }
}

/// Part of a file, with a position of its own.
#[derive(Clone, Debug)]
pub struct Slice {
    file: Opened,
    position: u64,
    end: u64,
    monitor: Option<Arc<Monitor>>,
}

impl Slice {
    pub fn reporting_to(self, monitor: Option<&Arc<Monitor>>) -> Self {
        Self { monitor: monitor.cloned(), ..self }
    }

    pub fn starting_at(&self, position: u64) -> Self {
        Self { position, ..self.clone() }
    }

    pub fn end(&self) -> u64 {
        self.end
    }
}

impl Read for Slice {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.position)?;
        if count == 0 && wanted > 0 {
            return Err(io::Error::other("the file shrank while it was read; run the statement again"));
        }
        self.position += count as u64;
        if let Some(monitor) = &self.monitor {
            monitor.report(|progress| progress.bytes_read += count as u64);
        }
        Ok(count)
    }
}

impl Seek for Slice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.end.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
