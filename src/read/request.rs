//! What a query asks to read, and which reader does it.

use std::path::PathBuf;

use datafusion::common::{DataFusionError, Result, exec_err};

use super::csv::CsvOptions;
use super::files::{self, InputFile};
use super::format::Format;
use super::options::CommonOptions;
use super::sparse::vowpal_wabbit::DEFAULT_BUCKETS;
use super::sparse::{SparseOptions, Syntax};
use crate::storage::{Stores, redacted};

#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The SQL function that was called; `None` for `FROM 'path'`.
    pub function: Option<&'static str>,
    /// One or more files, folders or globs.
    pub paths: Vec<String>,
    /// The options as the caller keeps them, to make this request again in another process.
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    pub written: String,
    /// Set on a worker, which reads only some of the partitions: the working folder of its client.
    pub client_folder: Option<PathBuf>,
    pub stores: Stores,
    pub reader: ReaderChoice,
    pub common: CommonOptions,
}

impl Request {
    /// The files of each path in turn. That costs less if they are those of `earlier`.
    pub fn files(&self, earlier: &[InputFile]) -> Result<Vec<InputFile>> {
        let mut files = Vec::new();
        for path in &self.paths {
            files.extend(files::list(path, self.client_folder.as_deref(), &self.stores, earlier)?);
        }
        Ok(files)
    }
}

/// Names one path or several in a message, which puts quotes around it.
pub fn shown_paths(paths: &[String]) -> String {
    redacted(&paths.join("', '"))
}

#[derive(Clone, Debug)]
pub enum ReaderChoice {
    /// By the files' content. With column names, the content must be delimited text.
    Detected {
        names: Option<Vec<String>>,
    },
    Given(Reader),
    /// The files that a Delta table's log names, at its newest version if none is given.
    Delta {
        #[cfg_attr(not(feature = "delta"), expect(dead_code))]
        version: Option<u64>,
    },
}

impl Default for ReaderChoice {
    fn default() -> Self {
        Self::Detected { names: None }
    }
}

#[derive(Clone, Debug)]
pub enum Reader {
    Csv(Box<CsvOptions>),
    Json,
    Sparse(SparseOptions),
    Arff,
    /// Arrow, Avro or ORC.
    Binary(Format),
    Parquet,
}

impl Reader {
    pub fn format(&self) -> Format {
        match self {
            Self::Csv(_) => Format::Csv,
            Self::Json => Format::Json,
            Self::Sparse(options) => match options.syntax {
                Syntax::Libsvm { .. } => Format::Libsvm,
                Syntax::Libffm => Format::Libffm,
                Syntax::VowpalWabbit { .. } => Format::VowpalWabbit,
            },
            Self::Arff => Format::Arff,
            Self::Binary(format) => *format,
            Self::Parquet => Format::Parquet,
        }
    }

    fn detected(format: Format, names: Option<Vec<String>>) -> Self {
        match format {
            Format::Csv => Self::Csv(Box::new(CsvOptions { names, ..CsvOptions::default() })),
            Format::Json => Self::Json,
            Format::Libsvm => Self::Sparse(SparseOptions::LIBSVM),
            Format::Libffm => Self::Sparse(SparseOptions::LIBFFM),
            Format::VowpalWabbit => Self::Sparse(SparseOptions::vowpal_wabbit(DEFAULT_BUCKETS)),
            Format::Arff => Self::Arff,
            Format::Arrow | Format::Avro | Format::Orc => Self::Binary(format),
            Format::Parquet => Self::Parquet,
        }
    }
}

/// Puts the function's name before a message.
pub fn with_function_name(function: &str, error: DataFusionError) -> DataFusionError {
    DataFusionError::Execution(format!(
        "{function}: {}",
        error.strip_backtrace().trim_start_matches("Execution error: ")
    ))
}

/// Picks the reader, and refuses files that it would misread.
pub fn reader_for(request: &Request, files: &[InputFile]) -> Result<Reader> {
    let mut first: Option<(Format, &InputFile)> = None;
    for (file, found) in files.iter().zip(files::map_files(files, Format::of)?) {
        let Some(found) = found else { continue };
        let (first_format, first_file) = *first.get_or_insert((found, file));
        match &request.reader {
            // Among the text formats, the reader that was called wins over the detected format.
            ReaderChoice::Given(wanted)
                if wanted.format() != found && !(wanted.format().is_text() && found.is_text()) =>
            {
                let what = if found.is_text() { "text" } else { found.name() };
                return exec_err!(
                    "'{}' is {what}, not {}; use {}",
                    file.name,
                    wanted.format().name(),
                    found.function()
                );
            }
            ReaderChoice::Detected { names: Some(_) } if found != Format::Csv => {
                return exec_err!(
                    "'{}' is {}, but option 'names' is only for delimited text; leave it out",
                    file.name,
                    found.name()
                );
            }
            ReaderChoice::Detected { .. } if found != first_format => {
                return exec_err!(
                    "'{}' is {} but '{}' is {}; choose files of one format with a glob such as 'folder/*.csv'",
                    first_file.name,
                    first_format.name(),
                    file.name,
                    found.name()
                );
            }
            _ => {}
        }
    }
    let detected = first.map_or(Format::Csv, |(format, _)| format);
    Ok(match request.reader.clone() {
        ReaderChoice::Given(reader) => reader,
        ReaderChoice::Delta { .. } => Reader::Parquet,
        ReaderChoice::Detected { names } => Reader::detected(detected, names),
    })
}
