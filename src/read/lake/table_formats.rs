//! Refuses to read the files of a Delta, Iceberg or Hudi table one by one.
//!
//! Such a table keeps the files of deleted and replaced rows. Only its log says which rows are current.

use std::io;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use foldhash::HashSet;

use super::folder::Folder;
use crate::read::files::{InputFile, map_side_by_side};
use crate::read::request::Request;
use crate::storage::{LOG_NAMES_LOOKED_AT, TableFormat, is_hidden};

pub const DELTA_LOG: &str = TableFormat::Delta.log_folder();
const STREAM_LOG: &str = TableFormat::SparkStream.log_folder();
/// The first bytes of Parquet, ORC and Avro, in which these tables keep their rows.
const DATA_MAGIC: [&[u8]; 3] = [b"PAR1", b"ORC", b"Obj\x01"];
/// In a store each look is a request. The folders nearest the top are looked at.
const MAX_REMOTE_FOLDERS: usize = 16;

fn is_table(folder: &Folder, format: TableFormat) -> io::Result<bool> {
    if format != TableFormat::Iceberg {
        return folder.has_folder(format.log_folder());
    }
    let names = folder.child(format.log_folder())?.some_files(LOG_NAMES_LOOKED_AT)?;
    Ok(names.iter().any(|name| format.is_log_file(name)))
}

/// Gives a warning for what may be read all the same, such as one local file that is named in full.
pub fn refuse_table_files(request: &Request, files: &[InputFile]) -> Result<Option<String>> {
    let is_one_file = matches!((&request.paths[..], files), ([path], [file]) if *path == file.name);
    let mut looks = possible_tables(request, files);
    if looks.iter().any(|(folder, ..)| folder.is_remote()) {
        looks.sort_by_cached_key(|(folder, ..)| folder.to_string().len());
        looks.truncate(if is_one_file { 0 } else { 3 * MAX_REMOTE_FOLDERS });
    }
    let requests = looks.iter().filter(|(folder, ..)| folder.is_remote()).count();
    let found = map_side_by_side(&looks, requests, |(folder, format, _)| {
        is_table(folder, *format).map_err(|error| exec_datafusion_err!("cannot list '{folder}': {error}"))
    })?;
    let tables = looks.iter().zip(found).filter_map(|(look, is_table)| is_table.then_some(look));
    let Some((table, format, file)) = tables.min_by_key(|(_, format, _)| *format == TableFormat::SparkStream)
    else {
        return Ok(None);
    };
    let problem = format!(
        "'{}' belongs to the {} table '{table}', whose files also hold deleted and replaced rows",
        file.name,
        format.name()
    );
    match format {
        TableFormat::SparkStream => Ok((!is_one_file).then(|| {
            format!("'{table}' is a streaming job's output; its {STREAM_LOG} is not consulted, so rows of failed batches are read too")
        })),
        _ if is_one_file => Ok(Some(problem)),
        TableFormat::Delta => exec_err!("{problem}; use read_delta('{table}'), and WHERE for a part of it"),
        _ => exec_err!(
            "{problem}; {} is not supported, so export the table as Parquet or Delta",
            format.name()
        ),
    }
}

/// The folders above the files that may be a table's, each with one of its files.
fn possible_tables<'a>(
    request: &Request,
    files: &'a [InputFile],
) -> Vec<(Folder, TableFormat, &'a InputFile)> {
    let (mut parents, mut seen, mut looks) = (HashSet::default(), HashSet::default(), Vec::new());
    for file in files.iter().filter(|file| !file.is_pipe()) {
        let parent = std::path::Path::new(&file.name).parent();
        let is_data =
            || file.first_bytes(4).is_ok_and(|start| DATA_MAGIC.iter().any(|magic| start.starts_with(magic)));
        if parents.contains(&parent) || !is_data() {
            continue;
        }
        parents.insert(parent);
        let mut next = Folder::at(&file.name, request).ok().and_then(|file| file.parent());
        let mut below = String::new();
        // What lies in a hidden folder, such as a log's checkpoint, is not a table's rows.
        while let Some(folder) = next.filter(|_| !is_hidden(below.as_ref())) {
            let is_partition = folder.is_remote() && folder.name().contains('=');
            let formats = [
                (!is_partition).then_some(TableFormat::Delta),
                (!is_partition).then_some(TableFormat::Hudi),
                (!is_partition).then_some(TableFormat::SparkStream),
                matches!(&*below, "data" | "metadata").then_some(TableFormat::Iceberg),
            ];
            for format in
                formats.into_iter().flatten().filter(|format| seen.insert((folder.to_string(), *format)))
            {
                looks.push((folder.clone(), format, file));
            }
            (below, next) = (folder.name().to_owned(), folder.parent());
        }
    }
    looks
}
