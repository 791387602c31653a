//! Adds and removes several files of a folder as one step, for readers that know the journal.
//!
//! Neither a disk nor a bucket can change several files at once, but both can replace one. A write keeps a journal,
//! `_ctrsql/<write>`, that lists the files which readers must skip:
//!
//! 1. The journal lists the new files, which are then added. Their names are unique to the write.
//! 2. The journal is replaced by one that lists the old files. This is the commit.
//! 3. The old files are removed, and then the journal.
//!
//! Wherever a write stops, removing the listed files and then the journal finishes it or undoes it.

use std::fs::{File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::directory::{Directory, StagedFile, check};
use crate::monitor::Watch;

pub const JOURNALS: &str = "_ctrsql";
/// Where there are no locks, a write that has not committed after this long is taken for dead.
const LONGEST_WRITE: Duration = Duration::from_secs(24 * 3600);
/// Bounds what a reader fetches.
const MAX_JOURNALS: usize = 10_000;
/// How often a reader lists a folder whose journals keep changing.
const MAX_LISTINGS: usize = 10;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Record {
    started: SystemTime,
    committed: bool,
    skip: Vec<String>,
}

/// A write that is under way, or was stopped.
#[derive(Debug, PartialEq)]
pub struct Journal {
    folder: Directory,
    name: String,
    /// `None` if the write ended while this was read.
    record: Option<Record>,
}

impl Journal {
    pub fn all_in(folder: &Directory) -> io::Result<Vec<Self>> {
        let mut writes = folder.some_names_in(JOURNALS, MAX_JOURNALS)?;
        writes.retain(|write| write.bytes().all(|byte| byte.is_ascii_hexdigit()) && !write.is_empty());
        writes.sort();
        writes.iter().map(|write| Self::read(folder, format!("{JOURNALS}/{write}"))).collect()
    }

    fn read(folder: &Directory, name: String) -> io::Result<Self> {
        let is_within =
            |name: &String| Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
        let parse = |bytes: Vec<u8>| {
            let record = serde_json::from_slice::<Record>(&bytes)
                .ok()
                .filter(|record| record.skip.iter().all(is_within));
            record.ok_or_else(|| {
                io::Error::other(format!(
                    "{folder}/{name}, the journal of an unfinished COPY, is damaged; check the files, and remove it"
                ))
            })
        };
        Ok(Self { record: folder.read(&name)?.map(parse).transpose()?, folder: folder.clone(), name })
    }

    /// The files that are not data, relative to the folder.
    pub fn skipped(&self) -> &[String] {
        self.record.as_ref().map_or(&[], |record| &record.skip)
    }

    /// The same as paths, or as keys in a bucket.
    pub fn skipped_paths(&self) -> impl Iterator<Item = PathBuf> {
        let folder = match &self.folder {
            Directory::Local(path) => path,
            Directory::Bucket(path) => Path::new(path.key()),
        };
        self.skipped().iter().map(|name| folder.join(name))
    }

    /// Finishes or undoes the write if it has stopped, or if it is `in_the_way` of another.
    pub fn settle(&self, in_the_way: bool) -> io::Result<()> {
        let lock = match &self.folder {
            Directory::Local(root) => {
                File::open(root.join(&self.name)).ok().map(|file| (file.try_lock(), file))
            }
            Directory::Bucket(_) => None,
        };
        // Again, since it may have committed before it stopped.
        let Some(record) = Self::read(&self.folder, self.name.clone())?.record else { return Ok(()) };
        let is_settled = match &lock {
            Some((Ok(()), _)) => true,
            Some((Err(TryLockError::WouldBlock), _)) if in_the_way => {
                return Err(io::Error::other(
                    "another COPY is writing there; run this one when it has ended",
                ));
            }
            Some((Err(TryLockError::WouldBlock), _)) => false,
            _ => {
                in_the_way
                    || record.committed
                    || record.started.elapsed().is_ok_and(|age| age > LONGEST_WRITE)
            }
        };
        if is_settled { clear(&self.folder, &self.name, &record.skip) } else { Ok(()) }
    }
}

/// Hexadecimal digits that no other process, and no other call, will choose.
pub fn unique_id() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}

fn clear(folder: &Directory, journal: &str, skipped: &[String]) -> io::Result<()> {
    folder.remove(skipped)?;
    folder.remove(&[journal.to_owned()])
}

/// Calls `list` until the journals that it gives are those of the time before it, so that no commit fell within it.
pub fn list_with_journals<T, E>(
    mut list: impl FnMut() -> Result<(T, Vec<Journal>), E>,
) -> Result<(T, Vec<Journal>), E> {
    let mut before = Vec::new();
    for _ in 1..MAX_LISTINGS {
        let (files, journals) = list()?;
        if journals == before {
            return Ok((files, journals));
        }
        before = journals;
    }
    list()
}

/// Adds `new` to the folder, and removes `old`. `write` is a [`unique_id`].
pub fn replace_files(
    folder: &Directory,
    write: &str,
    new: &[StagedFile],
    old: &[String],
    watch: &Watch,
) -> io::Result<()> {
    if new.len() <= 1 && old.is_empty() {
        return folder.add(new, watch);
    }
    let (name, started) = (format!("{JOURNALS}/{write}"), SystemTime::now());
    let added: Vec<_> = new.iter().map(|file| file.name.clone()).collect();
    let record = |committed, skip: &[String]| {
        folder.write(&name, &serde_json::to_vec(&Record { started, committed, skip: skip.to_vec() })?)
    };
    let _lock = record(false, &added)?;
    let ready = folder.add(new, watch).and_then(|()| check(watch)).and_then(|()| match folder.read(&name) {
        Ok(None) => Err(io::Error::other("another COPY to the same place has undone this one; run it again")),
        // Writing needs no right to read.
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(error),
        _ => Ok(()),
    });
    // What cannot be removed stays in the journal, and so is never read.
    ready.inspect_err(|_| drop(clear(folder, &name, &added)))?;
    let _lock = record(true, old).inspect_err(|_| {
        // The commit may have arrived although its answer did not.
        drop(record(false, &added).and_then(|_lock| clear(folder, &name, &added)));
    })?;
    folder.remove(old).map_err(|error| {
        io::Error::other(format!(
            "the new files are in place, but the old ones could not be removed ({error}); ctrsql skips them, and \
             other tools read both until the next COPY there"
        ))
    })?;
    // It lists only files that are gone.
    drop(folder.remove(&[name]));
    Ok(())
}
