//! Writes beside a target and then renames, so a file is replaced whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use url::Url;

use super::bucket;
use crate::storage::ObjectPath;

pub enum Target {
    Local(PathBuf),
    Bucket(ObjectPath),
}

impl Target {
    /// `None` for a URL that is left to DataFusion.
    pub fn named(name: &str) -> Option<io::Result<Self>> {
        if let Some(path) = ObjectPath::parse(name, &Default::default()) {
            return Some(path.map(Self::Bucket));
        }
        let path = match Url::parse(name) {
            Ok(url) if name.contains("://") => url.to_file_path().ok().filter(|_| url.scheme() == "file")?,
            _ => PathBuf::from(name),
        };
        Some(Ok(Self::Local(path)))
    }

    pub fn stage(self, is_folder: bool) -> io::Result<Staging> {
        let path = match self {
            Self::Local(path) => return Staging::new(&path, is_folder),
            Self::Bucket(path) => path,
        };
        if path.key().is_empty() && !is_folder {
            return Err(io::Error::other("it is a bucket; name a file in it"));
        }
        // Asking first also finds a missing bucket before the query runs. Writing needs no right to list.
        match path.objects_below(1) {
            Ok(objects) if is_folder && !objects.is_empty() => return Err(occupied()),
            Err(error) if is_folder || error.kind() != io::ErrorKind::PermissionDenied => return Err(error),
            _ => {}
        }
        Staging::within(&std::env::temp_dir(), Destination::Bucket(path), is_folder)
    }
}

fn occupied() -> io::Error {
    io::Error::other("it exists and is not an empty folder; remove it, or name a file")
}

enum Destination {
    File(PathBuf),
    /// A pipe or a device such as `/dev/stdout`, which must be written to and never replaced.
    Stream(PathBuf),
    Bucket(ObjectPath),
}

/// A hidden folder beside the target, removed when dropped.
pub struct Staging {
    _folder: tempfile::TempDir,
    pub temporary: PathBuf,
    destination: Destination,
}

impl Staging {
    fn new(path: &Path, is_folder: bool) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        // These may lead to a plain file, which the shell has opened and other output shares.
        let is_descriptor =
            ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|name| path.starts_with(name));
        let is_stream =
            is_descriptor || existing.as_ref().is_some_and(|found| !found.is_file() && !found.is_dir());
        if is_folder && existing.is_some() && (!path.is_dir() || fs::read_dir(path)?.next().is_some()) {
            return Err(occupied());
        }
        if existing.is_some_and(|found| found.permissions().readonly()) {
            return Err(io::Error::other("it is read-only"));
        }
        // Through a symbolic link, it is the file linked to that is replaced.
        let target = match fs::canonicalize(path) {
            Ok(target) if !is_stream => target,
            _ => std::path::absolute(path)?,
        };
        let parent = target.parent().filter(|_| !is_stream).map_or_else(std::env::temp_dir, Path::to_owned);
        let destination = if is_stream { Destination::Stream(target) } else { Destination::File(target) };
        Self::within(&parent, destination, is_folder)
    }

    fn within(parent: &Path, destination: Destination, is_folder: bool) -> io::Result<Self> {
        fs::create_dir_all(parent)?;
        let folder = tempfile::Builder::new().prefix(".ctrsql-").tempdir_in(fs::canonicalize(parent)?)?;
        let temporary = folder.path().join("temporary");
        if is_folder {
            fs::create_dir(&temporary)?;
        } else {
            File::create(&temporary)?;
        }
        Ok(Self { _folder: folder, temporary, destination })
    }

    pub fn for_file(path: &Path) -> io::Result<Self> {
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("it is a folder; name a file"));
        }
        Self::new(path, false)
    }

    pub fn write(self, text: &str) -> io::Result<()> {
        fs::write(&self.temporary, text)?;
        self.publish()
    }

    pub fn publish(self) -> io::Result<()> {
        let target = match &self.destination {
            Destination::File(target) => target,
            Destination::Bucket(target) => return bucket::upload(&self.temporary, target),
            Destination::Stream(target) => {
                let mut stream: Box<dyn io::Write> = match target == Path::new("/dev/stdout") {
                    true => Box::new(io::stdout()),
                    false => Box::new(File::options().append(true).open(target)?),
                };
                return io::copy(&mut File::open(&self.temporary)?, &mut stream).map(drop);
            }
        };
        if self.temporary.is_file() {
            File::options().write(true).open(&self.temporary)?.sync_all()?;
        }
        if let Ok(old) = fs::metadata(target) {
            fs::set_permissions(&self.temporary, old.permissions())?;
        }
        fs::rename(&self.temporary, target)
    }
}

#[cfg(feature = "cli")]
impl crate::engine::Engine {
    /// Whether [`Self::write_file`] could start.
    pub(crate) fn check_writable(path: &Path) -> io::Result<()> {
        Staging::for_file(path).map(drop)
    }

    /// Writes as `COPY` does: whole or not at all.
    pub(crate) fn write_file(path: &Path, text: &str) -> io::Result<()> {
        Staging::for_file(path)?.write(text)
    }
}
