//! What `COPY` does with the files that a folder holds already.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use datafusion::common::{Result, plan_err};

use super::keys::{Keys, parse_folder};
use super::lake_tables;
use crate::storage::{Directory, Journal, is_hidden};

const FORMATS: [&str; 10] =
    ["parquet", "csv", "tsv", "json", "jsonl", "ndjson", "arrow", "feather", "orc", "avro"];
const CODECS: [&str; 7] = ["gz", "bz2", "xz", "zst", "snappy", "lz4", "deflate"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The folder must hold no data.
    Create,
    Append,
    OverwritePartitions,
    Overwrite,
}

impl Mode {
    pub fn named(name: Option<&str>) -> Result<Self> {
        let Some(name) = name else { return Ok(Self::Create) };
        match name.to_lowercase().as_str() {
            "append" => Ok(Self::Append),
            "overwrite_partitions" => Ok(Self::OverwritePartitions),
            "overwrite" => Ok(Self::Overwrite),
            _ => {
                plan_err!("COPY: mode must be 'append', 'overwrite_partitions' or 'overwrite', not '{name}'")
            }
        }
    }
}

/// The format that a file's name ends in.
pub fn format_of(name: &str) -> Option<&'static str> {
    let name = name.to_lowercase();
    let extension =
        name.rsplit_once('.').map(|_| name.rsplit('.').find(|extension| !CODECS.contains(extension)))??;
    FORMATS.into_iter().find(|format| *format == extension).map(|format| match format {
        "tsv" => "csv",
        "jsonl" | "ndjson" => "json",
        format => format,
    })
}

/// A write to a folder.
pub struct FolderWrite {
    pub folder: Directory,
    pub mode: Mode,
    pub keys: Keys,
    pub format: String,
}

impl FolderWrite {
    /// Refuses what can be refused before the query runs.
    pub fn check(&self) -> io::Result<()> {
        self.replaced(&Journal::all_in(&self.folder)?, &BTreeSet::new()).map(drop)
    }

    /// Settles earlier writes that stopped, and gives the files that new ones in `partitions` replace.
    pub fn make_room(&self, partitions: &BTreeSet<&str>) -> io::Result<Vec<String>> {
        let journals = Journal::all_in(&self.folder)?;
        let old = self.replaced(&journals, partitions)?;
        for journal in journals {
            journal.settle(match self.mode {
                Mode::Create | Mode::Overwrite => true,
                Mode::Append => false,
                Mode::OverwritePartitions => {
                    journal.skipped().iter().any(|name| partitions.contains(split(name).0))
                }
            })?;
        }
        Ok(old)
    }

    fn replaced(&self, journals: &[Journal], partitions: &BTreeSet<&str>) -> io::Result<Vec<String>> {
        let names = self.folder.names()?;
        lake_tables::refuse_among(&self.folder, &names)?;
        let skipped: BTreeSet<_> = journals.iter().flat_map(Journal::skipped).collect();
        let is_data = |name: &&String| !skipped.contains(name) && !Path::new(name).iter().any(is_hidden);
        let mut old: Vec<&str> = names.iter().filter(is_data).map(String::as_str).collect();
        match self.mode {
            Mode::Create if old.is_empty() => {}
            Mode::Create => return Err(occupied()),
            Mode::Overwrite if !old.is_empty() && is_precious(&self.folder) => {
                return Err(io::Error::other(
                    "mode 'overwrite' does not empty a whole bucket, the home folder or the working folder; \
                     name a folder within it",
                ));
            }
            Mode::Overwrite => {}
            Mode::Append | Mode::OverwritePartitions => {
                old.iter().try_for_each(|name| self.check_fits(name))?;
                let folders: BTreeSet<_> = old.iter().map(|name| split(name).0).collect();
                let mut is_written = BTreeMap::new();
                for folder in folders.into_iter().filter(|_| !partitions.is_empty()) {
                    is_written.insert(folder, self.keys.is_among(folder, partitions)?);
                }
                old.retain(|name| self.mode != Mode::Append && is_written.get(split(name).0) == Some(&true));
            }
        }
        old.iter().try_for_each(|name| self.check_removable(name))?;
        // Hadoop keeps a checksum beside each local file.
        let checksum = |name: &&str| Path::new(split(name).0).join(format!(".{}.crc", split(name).1));
        let checksums = old.iter().map(checksum).filter_map(|path| path.into_os_string().into_string().ok());
        let checksums = checksums.filter(|name| names.binary_search(name).is_ok());
        Ok(old.iter().map(|name| (*name).to_owned()).chain(checksums).collect())
    }

    /// Files of two layouts or formats could not be read as one table.
    fn check_fits(&self, name: &str) -> io::Result<()> {
        let (folder, file) = split(name);
        let format = format_of(file);
        if file.is_empty() && self.mode == Mode::OverwritePartitions {
            return self.check_removable(name);
        }
        if format.is_none() && !is_part(file) {
            return Ok(());
        }
        let keys: Option<Vec<_>> =
            parse_folder(folder).map(|pairs| pairs.into_iter().map(|(key, _)| key).collect());
        let fix = match keys {
            None => "name the folder of one table".to_owned(),
            Some(keys) if keys.iter().eq(self.keys.names()) => {
                match format.filter(|format| *format != self.format) {
                    Some(format) => format!("write STORED AS {}", format.to_uppercase()),
                    None => return Ok(()),
                }
            }
            Some(keys) if keys.is_empty() => "leave out PARTITIONED BY".to_owned(),
            Some(keys) => format!("write PARTITIONED BY ({})", keys.join(", ")),
        };
        Err(io::Error::other(format!("it holds '{name}', which the new files would not match; {fix}")))
    }

    /// Only a table's files are removed, so that a mistaken path costs nothing else.
    fn check_removable(&self, name: &str) -> io::Result<()> {
        let (folder, file) = split(name);
        let is_of_table = match format_of(file) {
            Some(format) => format == self.format || !folder.is_empty() || is_part(file),
            None => is_part(file),
        };
        if is_of_table && parse_folder(folder).is_some() {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "it holds '{name}', which does not look like a file of this table and so is not overwritten; \
             check the path, or move that away"
        )))
    }
}

fn occupied() -> io::Error {
    io::Error::other(
        "it exists and is not an empty folder; remove it, name a file, or add OPTIONS (mode 'append'), \
         'overwrite_partitions' or 'overwrite'",
    )
}

/// The folder and the file.
fn split(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

/// Whether it is named as Spark and Hive name a part of a table: `part-00000...` or `000000_0`.
fn is_part(file: &str) -> bool {
    let has_digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count() >= 5;
    file.strip_prefix("part-").is_some_and(has_digits)
        || (has_digits(file) && file.contains('_') && !file.contains('.'))
}

fn is_precious(folder: &Directory) -> bool {
    match folder {
        Directory::Bucket(path) => path.key().is_empty(),
        Directory::Local(path) => {
            let own = [std::env::home_dir(), std::env::current_dir().ok()];
            own.into_iter().flatten().any(|own| own.canonicalize().is_ok_and(|own| own.starts_with(path)))
        }
    }
}
