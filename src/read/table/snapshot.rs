//! Lists a request's files, and detects their format and columns.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;

use super::columns::{self, Origin};
use crate::monitor::Watch;
use crate::read::files::InputFile;
use crate::read::options::CommonOptions;
use crate::read::request::{Reader, Request, reader_for, with_function_name};
use crate::read::scan::{Dataset, PartitionColumn, TableLog};
use crate::read::{arff, binary, csv, delta, json, lake, parquet, sparse};

/// The files of a request as they were at one time.
pub struct Snapshot {
    pub function: &'static str,
    pub files: Vec<InputFile>,
    pub dataset: Dataset,
    pub schema: SchemaRef,
    /// One for each column of `schema`.
    pub origins: Vec<Origin>,
    /// The dataset's own columns.
    pub stored_schema: SchemaRef,
    pub log: Option<Box<dyn TableLog>>,
}

impl Snapshot {
    pub fn take(request: &Request, watch: &Watch) -> Result<Self> {
        let as_called = |error| match request.function {
            Some(function) => with_function_name(function, error),
            None => error,
        };
        if delta::is_wanted(request).map_err(as_called)? {
            return Self::of_delta(request, watch)
                .map_err(|error| with_function_name(delta::FUNCTION, error));
        }
        let files = request.files(&[]).map_err(as_called)?;
        let note = lake::refuse_table_files(request, &files).map_err(as_called)?;
        let reader = reader_for(request, &files).map_err(as_called)?;
        let function = reader.format().function();
        let of_files = || {
            let mut dataset = detect(&reader, &files, &request.common, watch)?;
            dataset.notes.extend(note);
            let keys = lake::partition_columns(request, &files, &dataset.fields)?;
            Self::new(function, files, dataset, keys, &request.common)
        };
        of_files().map_err(|error| with_function_name(function, error))
    }

    fn of_delta(request: &Request, watch: &Watch) -> Result<Self> {
        let delta::Table { files, dataset, keys, log } = delta::open(request, watch)?;
        Ok(Self { log: Some(log), ..Self::new(delta::FUNCTION, files, dataset, keys, &request.common)? })
    }

    fn new(
        function: &'static str,
        files: Vec<InputFile>,
        dataset: Dataset,
        keys: Vec<PartitionColumn>,
        common: &CommonOptions,
    ) -> Result<Self> {
        let (fields, origins) = columns::arrange(&files, &dataset.fields, keys, common)?;
        common.types.check_names(fields.iter().map(|field| field.name().as_str()))?;
        let (schema, stored_schema) =
            (Arc::new(Schema::new(fields)), Arc::new(Schema::new(dataset.fields.clone())));
        Ok(Self { function, files, dataset, schema, origins, stored_schema, log: None })
    }

    pub fn is_current(&self, request: &Request) -> bool {
        let is_same = |now: Vec<InputFile>| {
            now.len() == self.files.len()
                && now.iter().zip(&self.files).all(|(now, then)| now.is_unchanged_from(then))
        };
        // Only reading a log tells whether it has changed.
        self.log.is_none()
            && (self.files.iter().any(InputFile::is_pipe) || request.files(&self.files).is_ok_and(is_same))
    }
}

fn detect(reader: &Reader, files: &[InputFile], common: &CommonOptions, watch: &Watch) -> Result<Dataset> {
    match reader {
        Reader::Csv(options) => csv::detect(files, options, common, watch),
        Reader::Json => json::detect(files, common, watch),
        Reader::Sparse(options) => sparse::detect(files, *options, common, watch),
        Reader::Arff => arff::detect(files, common, watch),
        Reader::Binary(format) => binary::detect(*format, files),
        Reader::Parquet => parquet::detect(files, common, watch),
    }
}
