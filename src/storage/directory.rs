//! A folder of data files, on disk or in a bucket. Names within it are relative, with `/` between their parts.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use object_store::ObjectStoreExt;

use super::errors::to_io;
use super::listing::ignoring_missing;
use super::local::{create_folders, is_hidden, sync};
use super::object_path::ObjectPath;
use super::runtime::Pending;
use crate::monitor::Watch;

/// Files up to this size are uploaded side by side. A larger one has its parts sent so.
const SMALL_FILE_BYTES: u64 = 4 << 20;
const UPLOADS_AT_ONCE: usize = 24;

#[derive(Clone, Debug, PartialEq)]
pub enum Directory {
    Local(PathBuf),
    Bucket(ObjectPath),
}

/// A finished local file, and the name that it is to have.
pub struct StagedFile {
    pub path: PathBuf,
    pub name: String,
}

impl Directory {
    pub fn parent(&self) -> Option<Self> {
        match self {
            Self::Local(path) => path.parent().map(|parent| Self::Local(parent.to_owned())),
            Self::Bucket(path) => path.parent().map(Self::Bucket),
        }
    }

    /// Every file at any depth. On disk, a hidden folder or a link to a folder is only named, with a `/` after it.
    pub fn names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        match self {
            Self::Local(path) => ignoring_missing(walk(path, "", &mut names))?,
            Self::Bucket(path) => {
                let objects = path.all_objects_below()?;
                let folders: BTreeSet<_> = objects
                    .iter()
                    .flat_map(|object| Path::new(object.path.below(path)).ancestors().skip(1))
                    .collect();
                for object in &objects {
                    // Consoles and Hadoop make an empty object to stand for a folder.
                    let name = object.path.below(path);
                    let is_marker =
                        name.is_empty() || name.ends_with("$folder$") || folders.contains(Path::new(name));
                    let last = name.rsplit('/').next().unwrap_or_default();
                    if object.size > 0 || !(is_marker || last.contains('=')) {
                        names.push(name.to_owned());
                    }
                }
            }
        }
        names.sort();
        Ok(names)
    }

    /// Up to `most` names from the subfolder `folder`. One that cannot be listed has none.
    pub fn some_names_in(&self, folder: &str, most: usize) -> io::Result<Vec<String>> {
        match self {
            Self::Local(path) => {
                let entries = path.join(folder).read_dir().into_iter().flatten().flatten().take(most);
                Ok(entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
            }
            Self::Bucket(path) => {
                let folder = path.join(folder)?;
                match folder.objects_below(most) {
                    Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(Vec::new()),
                    objects => {
                        Ok(objects?.iter().map(|object| object.path.below(&folder).to_owned()).collect())
                    }
                }
            }
        }
    }

    /// Moves or uploads the files. Each appears whole, and nothing more appears once this has returned.
    pub fn add(&self, files: &[StagedFile], watch: &Watch) -> io::Result<()> {
        match self {
            Self::Local(root) => {
                let mut folders = BTreeSet::new();
                for file in files {
                    check(watch)?;
                    let target = root.join(&file.name);
                    fs::create_dir_all(target.parent().unwrap_or(root))?;
                    fs::rename(&file.path, target)?;
                    folders.extend(Path::new(&file.name).ancestors().skip(1));
                }
                folders.into_iter().try_for_each(|folder| sync(&root.join(folder)))
            }
            Self::Bucket(root) => {
                let mut sending = VecDeque::new();
                let started = files.iter().try_for_each(|file| {
                    check(watch)?;
                    let target = root.join(&file.name)?;
                    if fs::metadata(&file.path)?.len() > SMALL_FILE_BYTES {
                        return target.upload_file(&file.path, watch);
                    }
                    if sending.len() == UPLOADS_AT_ONCE {
                        sending.pop_front().map_or(Ok(()), Pending::wait)?;
                    }
                    let bytes = fs::read(&file.path)?;
                    let put = async move {
                        target.store.put(&target.key, bytes.into()).await.map(drop).map_err(to_io)
                    };
                    Pending::start(put).map(|put| sending.push_back(put))
                });
                let sent: Vec<_> = sending.into_iter().map(Pending::wait).collect();
                started.and(sent.into_iter().collect())
            }
        }
    }

    /// Removes files, and on disk the folders that this leaves empty. A missing file is no error.
    pub fn remove(&self, names: &[String]) -> io::Result<()> {
        let root = match self {
            Self::Bucket(root) => return root.remove_all(names),
            Self::Local(root) => root,
        };
        let mut folders = BTreeSet::new();
        for name in names {
            let parent = Path::new(name).parent().unwrap_or(Path::new(""));
            if parent
                .ancestors()
                .any(|folder| !folder.as_os_str().is_empty() && root.join(folder).is_symlink())
            {
                continue;
            }
            if fs::symlink_metadata(root.join(name)).is_ok() {
                ignoring_missing(fs::remove_file(root.join(name)))?;
            }
            folders.extend(parent.ancestors());
        }
        for folder in folders.into_iter().rev() {
            if folder.as_os_str().is_empty() || fs::remove_dir(root.join(folder)).is_err() {
                drop(sync(&root.join(folder)));
            }
        }
        Ok(())
    }

    /// A small file, or `None` if it is missing.
    pub(super) fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        let bytes = match self {
            Self::Local(root) => fs::read(root.join(name)),
            Self::Bucket(root) => root.join(name)?.download(Vec::new()),
        };
        match bytes {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            bytes => bytes.map(Some),
        }
    }

    /// Writes a small file, whole or not at all. On disk it is locked while the handle is open.
    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> io::Result<Option<File>> {
        let target = match self {
            Self::Local(root) => root.join(name),
            Self::Bucket(root) => {
                let mut upload = root.join(name)?.upload(bytes.len() as u64);
                return upload.write_all(bytes).and_then(|()| upload.finish()).map(|()| None);
            }
        };
        let (folder, draft) = (target.parent().unwrap_or(&target), target.with_extension("draft"));
        let create = || create_folders(folder).and_then(|()| File::create(&draft));
        // Another writer removes the folder if it finds it empty.
        let mut file = create().or_else(|_| create())?;
        // Some network file systems have no locks.
        drop(file.try_lock());
        let written =
            file.write_all(bytes).and_then(|()| file.sync_all()).and_then(|()| fs::rename(&draft, &target));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        sync(folder).map(|()| Some(file))
    }
}

impl ObjectPath {
    /// The object is replaced whole or not at all.
    pub fn upload_file(&self, path: &Path, watch: &Watch) -> io::Result<()> {
        /// What is sent between two looks at `watch`.
        const STEP_BYTES: u64 = 1 << 20;
        let mut file = File::open(path)?;
        let mut upload = self.upload(file.metadata()?.len());
        while io::copy(&mut (&mut file).take(STEP_BYTES), &mut upload)? > 0 {
            check(watch)?;
        }
        upload.finish()
    }
}

pub(super) fn check(watch: &Watch) -> io::Result<()> {
    if watch.is_cancelled() { Err(io::Error::other("cancelled")) } else { Ok(()) }
}

fn walk(folder: &Path, prefix: &str, names: &mut Vec<String>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().into_string();
        let name =
            name.map_err(|name| io::Error::other(format!("it holds {name:?}, whose name is not UTF-8")))?;
        if entry.file_type()?.is_dir() && !is_hidden(name.as_ref()) {
            ignoring_missing(walk(&entry.path(), &format!("{prefix}{name}/"), names))?;
        } else {
            names.push(format!("{prefix}{name}{}", if entry.path().is_dir() { "/" } else { "" }));
        }
    }
    Ok(())
}

impl fmt::Display for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Bucket(path) => path.fmt(f),
        }
    }
}
