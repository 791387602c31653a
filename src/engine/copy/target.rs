//! The file or folder that `COPY` writes.

use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use super::lake_tables::refuse_around;
use crate::storage::{Directory, ObjectPath, Stores, local_path};

pub enum Target {
    Local(PathBuf),
    Bucket(ObjectPath),
}

impl Target {
    pub fn named(name: &str, stores: &Stores) -> io::Result<Self> {
        match ObjectPath::parse(name, stores).transpose()? {
            Some(path) if path.is_web() => Err(io::Error::other(
                "a web server can only be read; write to a local path, s3://, gs:// or az://",
            )),
            Some(path) => Ok(Self::Bucket(path)),
            None => local_path(name).map(Self::Local),
        }
    }

    /// Asking also finds a missing bucket before the query runs.
    pub fn is_folder(&self) -> io::Result<bool> {
        match self {
            Self::Local(path) => Ok(path.is_dir()),
            Self::Bucket(path) => match path.objects_below(1) {
                // Writing a file needs no right to list.
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(false),
                objects => Ok(!objects?.is_empty()),
            },
        }
    }

    /// Refuses a place where no folder may be written.
    pub fn into_folder(self) -> io::Result<Directory> {
        let folder = match self {
            Self::Local(path) => {
                let path = resolved(&path)?;
                match fs::metadata(&path) {
                    Ok(found) if !found.is_dir() => return Err(occupied_by_file()),
                    Ok(found) if found.permissions().readonly() => {
                        return Err(io::Error::other("it is read-only"));
                    }
                    _ => Directory::Local(path),
                }
            }
            Self::Bucket(path)
                if path.object().is_ok_and(|found| found.is_some_and(|found| found.size > 0)) =>
            {
                return Err(occupied_by_file());
            }
            Self::Bucket(path) => Directory::Bucket(path),
        };
        refuse_around(folder.clone()).map(|()| folder)
    }

    /// Refuses a place where no file may be written.
    pub fn check_for_file(&self) -> io::Result<()> {
        let place = match self {
            Self::Local(path) => Directory::Local(resolved(path)?),
            Self::Bucket(path) if path.key().is_empty() => {
                return Err(io::Error::other("it is a bucket; name a file in it"));
            }
            Self::Bucket(path) => Directory::Bucket(path.clone()),
        };
        place.parent().map_or(Ok(()), refuse_around)
    }
}

fn occupied_by_file() -> io::Error {
    io::Error::other("it exists and is not an empty folder, but a file; remove it, or name a folder")
}

/// The absolute path with no link and no `..` in it, whether or not it exists.
fn resolved(path: &Path) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        match part {
            Component::ParentDir => _ = resolved.pop(),
            part => resolved.push(part),
        }
        resolved = resolved.canonicalize().unwrap_or(resolved);
    }
    Ok(resolved)
}
