//! Lists a request's files, and detects their format and columns.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;

use super::added::{self, AddedColumn};
use crate::monitor::Watch;
use crate::read::files::InputFile;
use crate::read::options::CommonOptions;
use crate::read::request::{Reader, Request, reader_for, with_function_name};
use crate::read::scan::Dataset;
use crate::read::{csv, json, libsvm, parquet};

/// The files of a request as they were at one time.
pub struct Snapshot {
    pub function: &'static str,
    pub files: Vec<InputFile>,
    pub dataset: Dataset,
    /// The columns after the dataset's own.
    pub added: Vec<AddedColumn>,
    pub schema: SchemaRef,
}

impl Snapshot {
    pub fn take(request: &Request, watch: &Watch) -> Result<Self> {
        let listed = request.files(&[]).and_then(|files| Ok((reader_for(request, &files)?, files)));
        let (reader, files) = listed.map_err(|error| match request.function {
            Some(function) => with_function_name(function, error),
            None => error,
        })?;
        let function = reader.format().function();
        Self::detect(function, &reader, files, &request.common, watch)
            .map_err(|error| with_function_name(function, error))
    }

    fn detect(
        function: &'static str,
        reader: &Reader,
        files: Vec<InputFile>,
        common: &CommonOptions,
        watch: &Watch,
    ) -> Result<Self> {
        let dataset = match reader {
            Reader::Csv(options) => csv::detect(&files, options, common, watch)?,
            Reader::Json => json::detect(&files, common, watch)?,
            Reader::Libsvm(options) => libsvm::detect(&files, options, watch)?,
            Reader::Parquet => parquet::detect(&files)?,
        };
        let added = added::columns(&files, &dataset.fields, common)?;
        let fields = dataset.fields.iter().chain(added.iter().map(|column| &column.field));
        let schema = Arc::new(Schema::new(fields.cloned().collect::<Vec<_>>()));
        common.types.check_names(schema.fields().iter().map(|field| field.name().as_str()))?;
        Ok(Self { function, files, dataset, added, schema })
    }

    pub fn is_current(&self, request: &Request) -> bool {
        let is_same = |now: Vec<InputFile>| {
            now.len() == self.files.len()
                && now.iter().zip(&self.files).all(|(now, then)| now.is_unchanged_from(then))
        };
        self.files.iter().any(InputFile::is_pipe) || request.files(&self.files).is_ok_and(is_same)
    }
}
