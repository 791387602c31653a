//! One version of a table as a dataset. No file is opened before a scan needs it.

use std::sync::Arc;

use datafusion::arrow::array::StringArray;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{Field, Fields, Schema};
use datafusion::common::{Result, exec_datafusion_err};
use delta_kernel::scan::state::{DvInfo, ScanFile};
use delta_kernel::table_features::ColumnMappingMode;

use super::Table;
use super::column_mapping::{physical_name, with_logical_names};
use super::engine::TableEngine;
use super::log::{Replayed, replay};
use super::statistics::Statistics;
use crate::monitor::Watch;
use crate::read::files::InputFile;
use crate::read::merge::{FileColumns, table_type};
use crate::read::parquet::{Footer, OpenedFile, ParquetSource};
use crate::read::request::{ReaderChoice, Request};
use crate::read::scan::{Dataset, PartitionColumn, Source};

pub fn open(request: &Request, watch: &Watch) -> Result<Table> {
    let version = if let ReaderChoice::Delta { version } = request.reader { version } else { None };
    let engine = TableEngine::new(&request.paths[0], request)?;
    let Replayed { version, schema, mapping, partition_columns, files: added } =
        replay(&engine, version, watch)?;

    let (mut keys, mut stored) = (Vec::new(), Vec::new());
    for (position, field) in schema.fields().iter().enumerate() {
        if partition_columns.iter().any(|name| name.eq_ignore_ascii_case(field.name())) {
            let files = added.iter().map(|(file, _)| file);
            keys.push(partition_column(field, position, mapping, files).map_err(|error| {
                exec_datafusion_err!(
                    "the log of '{}' has a wrong value of {}: {}",
                    engine.shown(),
                    field.name(),
                    error.message()
                )
            })?);
        } else {
            stored.push(Arc::clone(field));
        }
    }
    let named = |name: &str, field: &Field| Field::new(name, table_type(field), true);
    let fields = stored.iter().map(|field| named(field.name(), field)).collect();
    let physical: Fields = stored.iter().map(|field| named(physical_name(field, mapping), field)).collect();
    let reader = Arc::new(FileOpener { engine: engine.clone(), columns: stored.into(), mapping });

    let (mut files, mut sources, mut statistics) = (Vec::new(), Vec::new(), Vec::new());
    for (ScanFile { path, size, dv_info, .. }, json) in added {
        let url = engine.url().join(&path);
        let url = url.map_err(|error| {
            exec_datafusion_err!("the log of '{}' names '{path}': {error}", engine.shown())
        })?;
        let (file, reader) = (engine.file(&url, size.try_into().unwrap_or_default())?, Arc::clone(&reader));
        let open = Box::new(move |file: &InputFile| reader.open(file, &dv_info));
        let source =
            ParquetSource { file: Arc::new(file.clone()), open, opening_waits: file.needs_requests() };
        sources.push(Some(Arc::new(source) as Arc<dyn Source>));
        files.push(file);
        statistics.push(json);
    }
    let log = Box::new(Statistics { version, schema: Arc::new(Schema::new(physical)), files: statistics });
    Ok(Table { files, dataset: Dataset { fields, sources, notes: Vec::new() }, keys, log })
}

/// The values come from the log, whatever the folders are called. Empty text is NULL.
fn partition_column<'a>(
    field: &Field,
    position: usize,
    mapping: ColumnMappingMode,
    files: impl Iterator<Item = &'a ScanFile>,
) -> Result<PartitionColumn> {
    let key = physical_name(field, mapping);
    let value = |file: &'a ScanFile| {
        let found = file.partition_values.iter().find(|(name, _)| name.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value).filter(|value| !value.is_empty())
    };
    let options = CastOptions { safe: false, ..CastOptions::default() };
    let values = cast_with_options(&files.map(value).collect::<StringArray>(), &table_type(field), &options)?;
    Ok(PartitionColumn { name: field.name().clone(), position: Some(position), values })
}

struct FileOpener {
    engine: TableEngine,
    /// The table's columns that the files hold, as the log describes them.
    columns: Fields,
    mapping: ColumnMappingMode,
}

impl FileOpener {
    fn open(&self, file: &InputFile, deletions: &DvInfo) -> Result<OpenedFile> {
        let footer = Footer::load(file)?;
        let fields = with_logical_names(&footer.fields, &self.columns, self.mapping);
        let positions = self.columns.iter().map(|column| Some(fields.find(column.name())?.0)).collect();
        let deleted = match deletions.has_vector() {
            true => self.deleted_rows(file, deletions, footer.rows())?,
            false => Vec::new(),
        };
        Ok(OpenedFile { footer, columns: FileColumns::new(file.name.clone(), fields, positions), deleted })
    }

    fn deleted_rows(&self, file: &InputFile, deletions: &DvInfo, rows: u64) -> Result<Vec<u64>> {
        let failed = |cause: &dyn std::fmt::Display| {
            file.unreadable(format!("its deletion vector is missing or damaged ({cause}); restore the table"))
        };
        let count = deletions.cardinality().ok().flatten().filter(|&count| count <= rows);
        let read = || deletions.get_row_indexes(&self.engine, self.engine.url());
        let deleted =
            count.map(|_| self.engine.run(read)).transpose().map_err(|error| failed(&error))?.flatten();
        let fits = |deleted: &Vec<u64>| count == Some(deleted.len() as u64) && deleted.last() < Some(&rows);
        deleted.filter(fits).ok_or_else(|| failed(&"it has other rows than the log and the file"))
    }
}
