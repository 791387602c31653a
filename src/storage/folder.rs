//! A folder that the processes of a cluster share, on a file system or in a bucket. Its files never change.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::journal::unique_id;
use super::local::local_path;
use super::object::{Object, ObjectReader};
use super::object_path::ObjectPath;
use super::stores::Stores;
use super::upload::Upload;

/// An absolute path, or a bucket's URL.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Folder(String);

/// A name that no other process, and no other try at the same task, will choose.
pub fn unique_name(prefix: &str) -> String {
    format!("{prefix}-{}", unique_id())
}

/// Each process finds the store in its own environment.
fn in_bucket(path: &str) -> Option<io::Result<ObjectPath>> {
    ObjectPath::parse(path, &Stores::default())
}

impl Folder {
    /// Makes a local folder if it is missing.
    pub fn at(typed: &str) -> io::Result<Self> {
        if let Some(path) = in_bucket(typed) {
            let path = path?;
            if path.is_web() {
                return Err(io::Error::other("it must be a folder, on a shared disk or in a bucket"));
            }
            return Ok(Self(path.to_string().trim_end_matches('/').to_owned()));
        }
        let path = local_path(typed)?;
        fs::create_dir_all(&path)?;
        let path = std::path::absolute(path)?.into_os_string().into_string();
        path.map(Self).map_err(|_| io::Error::other("its path is not UTF-8"))
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.0)
    }

    fn failed(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("the stage folder {} failed: {error}", self.0))
    }

    /// The folder must be there already, so that a worker cannot bring a removed one back.
    pub fn create(&self, name: &str) -> io::Result<Writer> {
        let sink = match in_bucket(&self.path(name)) {
            Some(path) => path.map(|path| Sink::Object(path.upload(0))),
            None => {
                File::create(self.path(name)).map(|file| Sink::File(BufWriter::with_capacity(1 << 20, file)))
            }
        };
        let extent = Extent { folder: self.clone(), name: name.to_owned(), bytes: 0..0, rows: 0 };
        Ok(Writer { sink: sink.map_err(|error| self.failed(error))?, extent })
    }

    pub fn put(&self, name: &str, bytes: &[u8]) -> io::Result<Extent> {
        let mut writer = self.create(name)?;
        writer.write(bytes)?;
        let extent = writer.cut(0);
        writer.finish().map(|()| extent)
    }

    pub fn has(&self, name: &str) -> io::Result<bool> {
        match in_bucket(&self.path(name)) {
            Some(path) => Ok(path?.object()?.is_some()),
            None => fs::exists(self.path(name)),
        }
    }

    /// The files whose names start with `prefix`, by name.
    pub fn files(&self, prefix: &str) -> io::Result<Vec<Extent>> {
        let listed: io::Result<Vec<(String, u64)>> = match in_bucket(&self.0) {
            Some(path) => path?.objects_below(usize::MAX).map(|objects| {
                let name =
                    |object: &Object| object.path.key().rsplit('/').next().unwrap_or_default().to_owned();
                objects.iter().map(|object| (name(object), object.size)).collect()
            }),
            None => fs::read_dir(&self.0).and_then(|entries| {
                let named = |entry: fs::DirEntry| {
                    Ok((entry.file_name().to_string_lossy().into(), entry.metadata()?.len()))
                };
                entries.map(|entry| named(entry?)).collect()
            }),
        };
        let mut files = listed.map_err(|error| self.failed(error))?;
        files.retain(|(name, _)| name.starts_with(prefix));
        files.sort();
        Ok(files
            .into_iter()
            .map(|(name, size)| Extent { folder: self.clone(), name, bytes: 0..size, rows: 0 })
            .collect())
    }

    pub fn remove(&self) -> io::Result<()> {
        let removed = match in_bucket(&self.0) {
            Some(path) => path?.remove_below(),
            // A worker may add a file between the listing and the removal.
            None => fs::remove_dir_all(&self.0).or_else(|_| fs::remove_dir_all(&self.0)),
        };
        removed.or_else(|error| {
            if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(self.failed(error)) }
        })
    }
}

impl std::fmt::Display for Folder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

/// A new folder within another, which is removed when this is dropped.
#[derive(Debug)]
pub struct Scratch(pub Folder);

impl Scratch {
    pub fn within(parent: &Folder, prefix: &str) -> io::Result<Arc<Self>> {
        let folder = Folder(parent.path(&unique_name(prefix)));
        if Path::new(&folder.0).is_absolute() {
            fs::create_dir(&folder.0).map_err(|error| parent.failed(error))?;
        }
        Ok(Arc::new(Self(folder)))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // What stays is removed with the folder around it, and reported then.
        drop(self.0.remove());
    }
}

enum Sink {
    File(BufWriter<File>),
    Object(Upload),
}

pub struct Writer {
    sink: Sink,
    /// What was written since the last cut.
    extent: Extent,
}

impl Writer {
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.extent.bytes.end += bytes.len() as u64;
        let written = match &mut self.sink {
            Sink::File(file) => file.write_all(bytes),
            Sink::Object(upload) => upload.write_all(bytes),
        };
        written.map_err(|error| self.extent.folder.failed(error))
    }

    /// All the bytes so far, and those since the last cut.
    pub fn written(&self) -> (u64, u64) {
        (self.extent.bytes.end, self.extent.len())
    }

    /// Ends an extent, which holds `rows` rows.
    pub fn cut(&mut self, rows: u64) -> Extent {
        let extent = Extent { rows, ..self.extent.clone() };
        self.extent.bytes.start = self.extent.bytes.end;
        extent
    }

    pub fn finish(self) -> io::Result<()> {
        let finished = match self.sink {
            Sink::File(mut file) => file.flush(),
            Sink::Object(upload) => upload.finish(),
        };
        finished.map_err(|error| self.extent.folder.failed(error))
    }
}

/// A byte range of a file that can be read on its own.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Extent {
    folder: Folder,
    name: String,
    bytes: Range<u64>,
    pub rows: u64,
}

impl Extent {
    pub fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    pub fn open(&self) -> io::Result<ExtentReader> {
        let path = self.folder.path(&self.name);
        let source = match in_bucket(&path) {
            Some(path) => {
                path.map(|path| Source::Object(Box::new(Object::unchanging(path, self.bytes.end).reader())))
            }
            None => File::open(path).map(Source::File),
        };
        Ok(ExtentReader { source: source.map_err(|error| self.folder.failed(error))?, rest: self.clone() })
    }

    pub fn remove_file(&self) -> io::Result<()> {
        let path = self.folder.path(&self.name);
        in_bucket(&path).map_or_else(|| fs::remove_file(&path), |path| path?.remove())
    }

    pub fn read(&self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.len() as usize];
        self.open()?.read_exact(&mut bytes).map(|()| bytes)
    }
}

enum Source {
    File(File),
    Object(Box<ObjectReader>),
}

pub struct ExtentReader {
    source: Source,
    rest: Extent,
}

impl ExtentReader {
    pub fn is_at_end(&self) -> bool {
        self.rest.bytes.is_empty()
    }

    pub fn skip(&mut self, bytes: u64) {
        self.rest.bytes.start = self.rest.bytes.start.saturating_add(bytes).min(self.rest.bytes.end);
    }
}

impl Read for ExtentReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (position, wanted) = (self.rest.bytes.start, self.rest.len().min(buffer.len() as u64) as usize);
        let read = match &mut self.source {
            Source::File(file) => {
                file.seek(SeekFrom::Start(position)).and_then(|_| file.read(&mut buffer[..wanted]))
            }
            Source::Object(object) => object.read_at(&mut buffer[..wanted], position),
        };
        let count = read.map_err(|error| self.rest.folder.failed(error))?;
        self.skip(count as u64);
        Ok(count)
    }
}

/// Cuts a list of extents into up to `parts` runs of about as many rows each, in order.
pub fn split_evenly(extents: &[Extent], parts: usize) -> Vec<Vec<Extent>> {
    let total: u64 = extents.iter().map(|extent| extent.rows).sum();
    let mut runs: Vec<Vec<Extent>> = vec![Vec::new(); parts];
    let mut before = 0;
    for extent in extents {
        let middle = (before as f64 + extent.rows as f64 / 2.0) / total.max(1) as f64;
        let part = &mut runs[((middle * parts as f64) as usize).min(parts - 1)];
        before += extent.rows;
        match part.last_mut() {
            Some(last)
                if (&last.folder, &last.name, last.bytes.end)
                    == (&extent.folder, &extent.name, extent.bytes.start) =>
            {
                (last.bytes.end, last.rows) = (extent.bytes.end, last.rows + extent.rows);
            }
            _ => part.push(extent.clone()),
        }
    }
    runs.retain(|part| !part.is_empty());
    runs
}
