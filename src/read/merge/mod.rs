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
use types::table_type;

/// The columns of all the files, in types that hold the values of each.
#[derive(Default)]
pub struct MergedSchema {
    union: ColumnUnion,
    types: Vec<DataType>,
    /// The name and the fields of each file that was added.
    files: Vec<(String, Fields)>,
    notes: Vec<String>,
}

impl MergedSchema {
    /// Adds a file's fields, in the types that its decoder gives. Files are numbered from 0 as they are added.
    pub fn add(&mut self, file: &InputFile, fields: &Fields) -> Result<()> {
        let names: Vec<_> = fields.iter().map(|field| field.name().clone()).collect();
        let positions = self.union.add(file, &distinct_names(&names))?;
        self.types.resize(self.union.names.len(), DataType::Null);
        for (field, position) in fields.iter().zip(positions) {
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
        self.files.push((file.name.clone(), fields.clone()));
        Ok(())
    }

    /// For use once every file has been added.
    pub fn columns_of(&self, file: usize) -> FileColumns {
        let (name, fields) = self.files[file].clone();
        FileColumns::new(name, fields, self.union.positions_in(file))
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
            convert::convert(array, stored.data_type(), field.data_type()).map_err(|error| {
                exec_datafusion_err!("'{}', column {}: {}", self.file, field.name(), error.message())
            })
        };
        let columns = scan.columns.iter().zip(scan.schema.fields()).map(column).collect::<Result<_>>()?;
        scan.batch(columns, batch.num_rows())
    }
}
