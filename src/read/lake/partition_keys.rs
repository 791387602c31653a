//! The columns that `key=value` folders give.
//!
//! A key gets a type only if that keeps the spelling of every value, and is text otherwise. The values of the whole
//! table count, and not only those of the files that a path matches, so that every part of it has the same types.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::{Result, exec_datafusion_err};
use foldhash::HashSet;

use super::folder::Folder;
use crate::read::cells::{CellFormat, CellType, ColumnBuilder, ColumnType, TypeCandidates};
use crate::read::files::{InputFile, WILDCARDS, map_side_by_side, partitions};
use crate::read::request::Request;
use crate::read::scan::PartitionColumn;

/// How many folders of each level are looked into for other values: on disk, and in a store, where each is a request.
const MAX_LOCAL_FOLDERS: usize = 2000;
const MAX_REMOTE_FOLDERS: usize = 32;
/// How some versions of DuckDB write NULL. Among text it is text.
const NULL_WORD: &str = "NULL";

/// One for each key that is not among the files' `own` columns.
pub fn partition_columns(
    request: &Request,
    files: &[InputFile],
    own: &[Field],
) -> Result<Vec<PartitionColumn>> {
    let mut keys: Vec<&str> = Vec::new();
    for (key, _) in files.iter().flat_map(|file| &file.partitions) {
        let mut taken = keys.iter().copied().chain(own.iter().map(|field| field.name().as_str()));
        if !taken.any(|name| name.eq_ignore_ascii_case(key)) {
            keys.push(key);
        }
    }
    let mut others = None;
    let mut columns = Vec::new();
    for key in keys {
        let cells: Vec<_> =
            files.iter().map(|file| value_of(key, &file.partitions).unwrap_or_default()).collect();
        let column_type = match request.common.types.of(key) {
            Some(declared) => ColumnType::declared(declared),
            None if key_type(cells.iter().copied()) == Some(CellType::Text) => {
                ColumnType::detected(CellType::Text)
            }
            None => {
                let others = match &mut others {
                    Some(others) => others,
                    None => others.insert(other_folders(request, files)?),
                };
                let more = others.iter().filter_map(|pair| value_of(key, std::slice::from_ref(pair)));
                let mut values = cells.clone();
                values.extend(more);
                ColumnType::detected(key_type(values.into_iter()).unwrap_or(CellType::Text))
            }
        };
        let format = Arc::new(CellFormat::default());
        let mut builder = ColumnBuilder::new(column_type, &format, files.len());
        for (file, cell) in files.iter().zip(cells) {
            if !builder.push(cell.as_bytes()) {
                let problem = column_type.parse_error(key, cell.as_bytes(), &format);
                return Err(exec_datafusion_err!("'{}', {problem}", file.name));
            }
        }
        columns.push(PartitionColumn { name: key.to_owned(), position: None, values: builder.finish() });
    }
    Ok(columns)
}

type Pair = (String, Option<String>);

fn value_of<'a>(key: &str, pairs: &'a [Pair]) -> Option<&'a str> {
    pairs.iter().rfind(|(name, _)| name.eq_ignore_ascii_case(key))?.1.as_deref()
}

/// `None` if every value is NULL.
fn key_type<'a>(values: impl Iterator<Item = &'a str>) -> Option<CellType> {
    let values: HashSet<_> = values.filter(|value| !matches!(*value, "" | NULL_WORD)).collect();
    values.iter().next()?;
    let format = CellFormat::default();
    let mut candidates = TypeCandidates::default();
    values.iter().for_each(|value| candidates.observe(value.as_bytes(), &format));
    let keeps = |found: &CellType, value: &str| match found {
        _ if format.is_missing(value.as_bytes()) => false,
        CellType::Integer => value.parse::<i64>().is_ok_and(|number| number.to_string() == value),
        // `1.1` and `1.10` are two versions.
        CellType::Double => false,
        CellType::Boolean => true,
        _ => value
            .get(..10)
            .is_some_and(|day| day.parse::<chrono::NaiveDate>().is_ok_and(|date| date.to_string() == day)),
    };
    let found = candidates.plain_type().filter(|found| values.iter().all(|value| keeps(found, value)));
    Some(found.unwrap_or(CellType::Text))
}

/// The keys and values of the table's folders, where the paths may have passed some over.
fn other_folders(request: &Request, files: &[InputFile]) -> Result<Vec<Pair>> {
    if let [path] = &request.paths[..]
        && !path.contains(WILDCARDS)
        && Folder::at(path, request).is_ok_and(|folder| !folder.name().contains('='))
    {
        return Ok(Vec::new());
    }
    let (mut level, mut seen, mut depth) = (Vec::new(), HashSet::default(), 0);
    for file in files.iter().filter(|file| !file.partitions.is_empty()) {
        let folders = std::iter::successors(Folder::at(&file.name, request).ok(), Folder::parent).skip(1);
        let mut above_keys = folders.skip_while(|folder| !folder.name().contains('=')).enumerate();
        if let Some((keys, root)) = above_keys.find(|(_, folder)| !folder.name().contains('=')) {
            depth = depth.max(keys);
            level.extend(seen.insert(root.to_string()).then_some(root));
        }
    }
    let mut pairs = Vec::new();
    for _ in 0..depth {
        let is_remote = level.iter().any(Folder::is_remote);
        level.truncate(if is_remote { MAX_REMOTE_FOLDERS } else { MAX_LOCAL_FOLDERS });
        let names = map_side_by_side(&level, if is_remote { level.len() } else { 0 }, |folder| {
            folder.key_folders().map_err(|error| exec_datafusion_err!("cannot list '{folder}': {error}"))
        })?;
        pairs.extend(
            names.iter().flatten().flat_map(|name| partitions(Path::new(""), &Path::new(name).join("file"))),
        );
        let children = level
            .iter()
            .zip(&names)
            .flat_map(|(folder, names)| names.iter().flat_map(|name| folder.child(name)));
        level = children.take(MAX_LOCAL_FOLDERS).collect();
    }
    Ok(pairs)
}
