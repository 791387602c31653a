//! Writes a file beside its target and then renames it, so that it is replaced whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::target::Target;
use crate::monitor::Watch;
use crate::storage::{ObjectPath, create_folders, sync};

/// A new folder that readers skip, and that is removed when it is dropped.
pub fn hidden_folder(parent: &Path) -> io::Result<TempDir> {
    create_folders(&std::path::absolute(parent)?)?;
    tempfile::Builder::new().prefix(".ctrsql-").tempdir_in(fs::canonicalize(parent)?)
}

enum Destination {
    File(PathBuf),
    /// A pipe or a device such as `/dev/stdout`, which must be written to and never replaced.
    Stream(PathBuf),
    Bucket(ObjectPath, Watch),
}

pub struct Staging {
    folder: TempDir,
    pub temporary: PathBuf,
    destination: Destination,
}

impl Staging {
    pub fn new(target: Target, watch: &Watch) -> io::Result<Self> {
        target.check_for_file()?;
        match target {
            Target::Local(path) => Self::for_file(&path),
            Target::Bucket(path) => {
                Self::within(&std::env::temp_dir(), Destination::Bucket(path, watch.clone()))
            }
        }
    }

    fn for_file(path: &Path) -> io::Result<Self> {
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("it is a folder; name a file"));
        }
        let existing = fs::metadata(path).ok();
        // These may lead to a plain file, which the shell has opened and other output shares.
        let is_descriptor =
            ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|name| path.starts_with(name));
        let is_stream = is_descriptor || existing.as_ref().is_some_and(|found| !found.is_file());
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
        Self::within(&parent, destination)
    }

    fn within(parent: &Path, destination: Destination) -> io::Result<Self> {
        let folder = hidden_folder(parent)?;
        let temporary = folder.path().join("temporary");
        File::create(&temporary)?;
        Ok(Self { folder, temporary, destination })
    }

    pub fn write(self, content: &(impl AsRef<[u8]> + ?Sized)) -> io::Result<()> {
        fs::write(&self.temporary, content)?;
        self.publish()
    }

    pub fn publish(self) -> io::Result<()> {
        let target = match &self.destination {
            Destination::File(target) => target,
            Destination::Bucket(target, watch) => return target.upload_file(&self.temporary, watch),
            Destination::Stream(target) => {
                let mut stream: Box<dyn io::Write> = match target == Path::new("/dev/stdout") {
                    true => Box::new(io::stdout()),
                    false => Box::new(File::options().append(true).open(target)?),
                };
                return io::copy(&mut File::open(&self.temporary)?, &mut stream).map(drop);
            }
        };
        if let Ok(old) = fs::metadata(target) {
            fs::set_permissions(&self.temporary, old.permissions())?;
        }
        sync(&self.temporary)?;
        sync(self.folder.path())?;
        fs::rename(&self.temporary, target)?;
        target.parent().map_or(Ok(()), sync)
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

    /// The same for any bytes, and for any target that `COPY` takes.
    pub(crate) fn write_bytes(&self, target: &str, bytes: &[u8]) -> io::Result<()> {
        let target = Target::named(target, &crate::storage::Stores::of(&self.ctx))?;
        Staging::new(target, &self.monitor.watch())?.write(bytes)
    }
}
