//! One schema for files that bring their own Arrow types, and the conversion of each file's batches to it.
//!
//! A format adds each file's fields to a [`MergedSchema`], and passes what it decodes through that file's [`FileColumns`].

mod convert;
mod spark_vector;
mod types;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, exec_datafusion_err};

use super::columns::{ColumnUnion, distinct_names};
use super::files::InputFile;
use super::scan::{Dataset, Scan, Source};
pub use convert::convert;
pub use types::{UUID_EXTENSION, map_children, table_type};

/// The columns of all the files, in types that hold the values of each.
#[derive(Default)]
pub struct MergedSchema {
    union: ColumnUnion,
    types: Vec<DataType>,
    /// The name and the fields of each file that was added, and the positions of those fields that are columns.
    files: Vec<(String, Fields, Vec<usize>)>,
    notes: Vec<String>,
    keeps_pandas_index: bool,
}

impl MergedSchema {
    pub fn keeping_pandas_index(keeps_pandas_index: bool) -> Self {
        Self { keeps_pandas_index, ..Self::default() }
    }

    /// Adds a file's fields, in the types that its decoder gives. Files are numbered from 0 as they are added.
    pub fn add(&mut self, file: &InputFile, fields: &Fields) -> Result<()> {
        let keeps_all = self.keeps_pandas_index || fields.iter().all(|field| is_pandas_index(field));
        let shown: Vec<_> =
            (0..fields.len()).filter(|&field| keeps_all || !is_pandas_index(&fields[field])).collect();
        let names: Vec<_> = shown.iter().map(|&field| fields[field].name().clone()).collect();
        let positions = self.union.add(file, &distinct_names(&names))?;
        self.types.resize(self.union.names.len(), DataType::Null);
        for (field, position) in shown.iter().map(|&field| &fields[field]).zip(positions) {
            let (name, before, own) = (field.name(), &self.types[position], table_type(field));
            if let (DataType::Timestamp(_, zone), DataType::Timestamp(_, own_zone)) = (before, &own)
                && zone.is_some() != own_zone.is_some()
                && self.notes.is_empty()
            {
                self.notes.push(format!(
                    "column {name} has a time zone in only some files, so its times with none are taken as UTC; \
                     '{}' is the first that differs",
                    file.name
                ));
            }
            self.types[position] = types::common_type(before, &own).ok_or_else(|| {
                exec_datafusion_err!(
                    "column {name} is {own} in '{}' but {before} in the files before it; read them apart and cast one",
                    file.name
                )
            })?;
        }
        self.files.push((file.name.clone(), fields.clone(), shown));
        Ok(())
    }

    /// For use once every file has been added.
    pub fn columns_of(&self, file: usize) -> FileColumns {
        let (name, fields, shown) = &self.files[file];
        let positions = self.union.positions_in(file).into_iter().map(|position| Some(shown[position?]));
        FileColumns::new(name.clone(), fields.clone(), positions.collect())
    }

    pub fn into_dataset(self, sources: Vec<Option<Arc<dyn Source>>>) -> Dataset {
        let field = |(name, data_type)| Field::new(name, data_type, true);
        Dataset {
            fields: self.union.names.iter().zip(self.types).map(field).collect(),
            sources,
            notes: self.notes.into_iter().chain(self.union.note_on_missing()).collect(),
        }
    }
}

/// pandas and Dask store an index that has no name as a column, which they do not show. It would become a feature.
fn is_pandas_index(field: &Field) -> bool {
    let level = field.name().strip_prefix("__index_level_").and_then(|rest| rest.strip_suffix("__"));
    level.is_some_and(|level| level.parse::<u32>().is_ok()) || field.name() == "__null_dask_index__"
}

/// Where one file holds the columns of its dataset.
#[derive(Clone)]
pub struct FileColumns {
    file: String,
    fields: Fields,
    /// The position in `fields` of each column of the dataset.
    positions: Vec<Option<usize>>,
}

impl FileColumns {
    /// The names within `fields` count, and not those within the decoded arrays.
    pub fn new(file: String, fields: Fields, positions: Vec<Option<usize>>) -> Self {
        Self { file, fields, positions }
    }

    /// The position in the file of a column of the dataset.
    pub fn position(&self, column: usize) -> Option<usize> {
        self.positions.get(column).copied().flatten()
    }

    /// The positions in the file that `scan` needs, rising.
    pub fn wanted(&self, scan: &Scan) -> Vec<usize> {
        let mut wanted: Vec<_> = scan.columns.iter().filter_map(|&column| self.position(column)).collect();
        wanted.sort_unstable();
        wanted.dedup();
        wanted
    }

    /// Gives a batch the order and types of the scan. `read` has the position in the file of each of its columns, rising.
    pub fn conform(&self, batch: &RecordBatch, read: &[usize], scan: &Scan) -> Result<RecordBatch> {
        let column = |(&column, field): (&usize, &FieldRef)| -> Result<ArrayRef> {
            let found = self.position(column).and_then(|position| {
                Some((batch.columns().get(read.binary_search(&position).ok()?)?, &self.fields[position]))
            });
            let Some((array, stored)) = found else {
                return Ok(new_null_array(field.data_type(), batch.num_rows()));
            };
            convert(array, stored.data_type(), field.data_type()).map_err(|error| {
                exec_datafusion_err!("'{}', column {}: {}", self.file, field.name(), error.message())
            })
        };
        let columns = scan.columns.iter().zip(scan.schema.fields()).map(column).collect::<Result<_>>()?;
        scan.batch(columns, batch.num_rows())
    }
}
