//! This machine's own files: their paths, and making them last.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
use std::path::{Path, PathBuf};

/// The path that a user means by text that names no object. `~/` is the home folder.
pub fn local_path(typed: &str) -> io::Result<PathBuf> {
    if let Some(rest) = typed.strip_prefix("~/").or((typed == "~").then_some("")) {
        let home = std::env::home_dir().filter(|home| home.is_absolute());
        let home = home.ok_or_else(|| io::Error::other("there is no home folder; set HOME"))?;
        return Ok(home.join(rest.trim_start_matches('/')));
    }
    let Some(literal) = typed.strip_prefix("file://") else { return Ok(typed.into()) };
    // People write such a URL with and without percent-encoding.
    let decoded = url::Url::parse(typed).ok().filter(|url| url.query().is_none() && url.fragment().is_none());
    let decoded = decoded.and_then(|url| url.to_file_path().ok());
    Ok(decoded.filter(|_| !std::fs::exists(literal).unwrap_or(false)).unwrap_or_else(|| literal.into()))
}

/// Spark's rule, which skips `_SUCCESS`, `_temporary` and `.crc` files, and the copies that Hadoop has not finished.
pub fn is_hidden(name: &OsStr) -> bool {
    let name = name.to_string_lossy();
    name.starts_with('.') || (name.starts_with('_') && !name.contains('=')) || name.ends_with("._COPYING_")
}

/// Puts a file's bytes, or a folder's names, on the disk, so that they outlast a power cut.
pub fn sync(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        return File::options().write(true).open(path)?.sync_all();
    }
    // Windows and some network file systems cannot sync a folder, nor can a user who may not list it.
    match File::open(path).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// Makes an absolute path's missing folders, and syncs their names.
pub fn create_folders(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    std::fs::create_dir_all(path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync)
}
