//! A folder on disk or a prefix in a store, to look into.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::read::request::Request;
use crate::storage::{ObjectPath, local_path, to_io, wait};

#[derive(Clone)]
pub enum Folder {
    Local(PathBuf),
    Remote(ObjectPath),
}

impl Folder {
    /// `path` is one that was typed, or the name of a file. It need not exist.
    pub fn at(path: &str, request: &Request) -> io::Result<Self> {
        match ObjectPath::parse(path, &request.stores) {
            Some(path) => path.map(Self::Remote),
            None => {
                let start = request.client_folder.as_deref().unwrap_or(Path::new("."));
                let path = std::path::absolute(start.join(local_path(path)?))?;
                // What lies above `..` is not what holds the path.
                Ok(Self::Local(if path.iter().any(|part| part == "..") {
                    path.canonicalize()?
                } else {
                    path
                }))
            }
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(_))
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Local(path) => path.file_name().and_then(|name| name.to_str()).unwrap_or_default(),
            Self::Remote(path) => path.key().rsplit('/').next().unwrap_or_default(),
        }
    }

    pub fn parent(&self) -> Option<Self> {
        match self {
            Self::Local(path) => path.parent().map(|parent| Self::Local(parent.to_owned())),
            Self::Remote(path) if path.key().is_empty() || path.is_web() => None,
            Self::Remote(path) => {
                path.with_key(path.key().rsplit_once('/').unwrap_or_default().0).ok().map(Self::Remote)
            }
        }
    }

    pub fn child(&self, name: &str) -> io::Result<Self> {
        match self {
            Self::Local(path) => Ok(Self::Local(path.join(name))),
            Self::Remote(path) => path.join(name).map(Self::Remote),
        }
    }

    /// Whether it has a folder of this name. Where looking is not allowed, it has none.
    pub fn has_folder(&self, name: &str) -> io::Result<bool> {
        match self {
            Self::Local(path) => Ok(path.join(name).is_dir()),
            Self::Remote(path) if path.is_web() => Ok(false),
            Self::Remote(path) => Ok(!or_nothing(path.join(name)?.objects_below(1))?.is_empty()),
        }
    }

    /// The names of up to `most` of the files in it.
    pub fn some_files(&self, most: usize) -> io::Result<Vec<String>> {
        match self {
            Self::Local(path) => Ok(entries(path).take(most).collect()),
            Self::Remote(path) => {
                let objects = or_nothing(path.objects_below(most))?;
                Ok(objects.iter().map(|object| object.path.below(path).to_owned()).collect())
            }
        }
    }

    /// The names of the `key=value` folders in it, sorted.
    pub fn key_folders(&self) -> io::Result<Vec<String>> {
        let mut names: Vec<_> = match self {
            Self::Local(path) => {
                entries(path).filter(|name| name.contains('=') && path.join(name).is_dir()).collect()
            }
            Self::Remote(path) => {
                let (store, _, key) = path.store();
                let key = key.clone();
                let level = async move {
                    Ok(store.list_with_delimiter(Some(&key)).await.map_err(to_io)?.common_prefixes)
                };
                let folders = or_nothing(wait(level))?;
                folders.iter().filter_map(|folder| folder.filename()).map(str::to_owned).collect()
            }
        };
        names.retain(|name| name.contains('=') && !name.starts_with('.'));
        names.sort_unstable();
        Ok(names)
    }
}

fn entries(path: &Path) -> impl Iterator<Item = String> + use<> {
    path.read_dir().into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

/// A policy may allow only the path that was asked for.
fn or_nothing<T>(listing: io::Result<Vec<T>>) -> io::Result<Vec<T>> {
    use io::ErrorKind::{NotFound, PermissionDenied, Unsupported};
    listing.or_else(|error| {
        if matches!(error.kind(), NotFound | PermissionDenied | Unsupported) {
            Ok(Vec::new())
        } else {
            Err(error)
        }
    })
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Remote(path) => path.fmt(f),
        }
    }
}
