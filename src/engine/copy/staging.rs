//! Writes beside a target and then renames, so a file is replaced whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

/// A hidden folder beside the target, removed when dropped.
pub struct Staging {
    _folder: tempfile::TempDir,
    pub draft: PathBuf,
    target: PathBuf,
    /// A pipe or a device such as `/dev/stdout`, which must be written to and never replaced.
    is_stream: bool,
}

impl Staging {
    pub fn new(path: &Path, is_folder: bool) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        // These may lead to a plain file, which the shell has opened and other output shares.
        let is_descriptor =
            ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|name| path.starts_with(name));
        let is_stream =
            is_descriptor || existing.as_ref().is_some_and(|found| !found.is_file() && !found.is_dir());
        if is_folder && existing.is_some() && (!path.is_dir() || fs::read_dir(path)?.next().is_some()) {
            return Err(io::Error::other("it exists and is not an empty folder; remove it, or name a file"));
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
        fs::create_dir_all(&parent)?;
        let folder = tempfile::Builder::new().prefix(".ctrsql-").tempdir_in(fs::canonicalize(parent)?)?;
        let draft = folder.path().join("draft");
        if is_folder {
            fs::create_dir(&draft)?;
        } else {
            File::create(&draft)?;
        }
        Ok(Self { _folder: folder, draft, target, is_stream })
    }

    pub fn for_file(path: &Path) -> io::Result<Self> {
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("it is a folder; name a file"));
        }
        Self::new(path, false)
    }

    pub fn write(self, text: &str) -> io::Result<()> {
        fs::write(&self.draft, text)?;
        self.publish()
    }

    pub fn publish(self) -> io::Result<()> {
        if self.is_stream {
            let mut stream: Box<dyn io::Write> = match self.target == Path::new("/dev/stdout") {
                true => Box::new(io::stdout()),
                false => Box::new(File::options().append(true).open(&self.target)?),
            };
            return io::copy(&mut File::open(&self.draft)?, &mut stream).map(drop);
        }
        if self.draft.is_file() {
            File::options().write(true).open(&self.draft)?.sync_all()?;
        }
        if let Ok(old) = fs::metadata(&self.target) {
            fs::set_permissions(&self.draft, old.permissions())?;
        }
        fs::rename(&self.draft, &self.target)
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
