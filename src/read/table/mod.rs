//! Files as a DataFusion table.

mod added;
mod partition;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::logical_expr::{Expr, TableType};
use encoding_rs::Encoding;

use self::added::AddedColumn;
use super::cells::DeclaredTypes;
use super::files::{self, InputFile};
use super::format::Format;
use super::scan::Dataset;
use super::{CsvOptions, LibsvmOptions, csv, json, libsvm, parquet};
use crate::monitor::{Monitor, Watch};
use crate::provider::{Planned, forward_scan};

#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The SQL function that was called; `None` for `FROM 'path'`.
    pub function: Option<&'static str>,
    pub path: String,
    /// The options as the caller keeps them, to make this request again in another process.
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    pub written: String,
    /// Set on a worker, which reads only some of the partitions: the working folder of its client.
    pub client_folder: Option<PathBuf>,
    pub reader: ReaderChoice,
    pub common: CommonOptions,
}

#[derive(Clone, Debug)]
pub enum ReaderChoice {
    /// By the files' content. With column names, the content must be delimited text.
    Detected {
        names: Option<Vec<String>>,
    },
    Given(Reader),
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
    Libsvm(LibsvmOptions),
    Parquet,
}

/// The options that several readers have.
#[derive(Clone, Debug, Default)]
pub struct CommonOptions {
    pub types: DeclaredTypes,
    pub encoding: Option<&'static Encoding>,
    /// Detects types from every row, however large the input.
    pub scan_all_rows: bool,
    pub skip_bad_rows: bool,
    pub row_number: bool,
    pub filename: bool,
}

impl Reader {
    fn format(&self) -> Format {
        match self {
            Self::Csv(_) => Format::Csv,
            Self::Json => Format::Json,
            Self::Libsvm(_) => Format::Libsvm,
            Self::Parquet => Format::Parquet,
        }
    }

    fn detected(format: Format, names: Option<Vec<String>>) -> Self {
        match format {
            Format::Csv => Self::Csv(Box::new(CsvOptions { names, ..CsvOptions::default() })),
            Format::Json => Self::Json,
            Format::Libsvm => Self::Libsvm(LibsvmOptions::default()),
            Format::Parquet => Self::Parquet,
        }
    }
}

/// Puts the function's name before a message.
pub fn blame(function: &str, error: DataFusionError) -> DataFusionError {
    DataFusionError::Execution(format!(
        "{function}: {}",
        error.strip_backtrace().trim_start_matches("Execution error: ")
    ))
}

/// Picks the reader, and refuses files that it would misread.
pub fn reader_for(request: &Request, files: &[InputFile]) -> Result<Reader> {
    let mut first: Option<(Format, &InputFile)> = None;
    for file in files {
        let Some(found) = Format::of(file)? else { continue };
        let (first_format, first_file) = *first.get_or_insert((found, file));
        match &request.reader {
            // Among the text formats, the user's word counts for more than a look at the first line.
            ReaderChoice::Given(wanted)
                if (wanted.format() == Format::Parquet) != (found == Format::Parquet) =>
            {
                let what = if found == Format::Parquet { "Parquet" } else { "text" };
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
        ReaderChoice::Detected { names } => Reader::detected(detected, names),
    })
}

/// The files of a request as they were at one time.
struct Snapshot {
    function: &'static str,
    files: Vec<InputFile>,
    dataset: Dataset,
    /// The columns after the dataset's own.
    added: Vec<AddedColumn>,
    schema: SchemaRef,
}

impl Snapshot {
    fn take(request: &Request, watch: &Watch) -> Result<Self> {
        let listed = files::list(&request.path, request.client_folder.as_deref())
            .and_then(|files| Ok((reader_for(request, &files)?, files)));
        let (reader, files) = listed.map_err(|error| match request.function {
            Some(function) => blame(function, error),
            None => error,
        })?;
        let function = reader.format().function();
        Self::detect(function, &reader, files, &request.common, watch).map_err(|error| blame(function, error))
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

    fn is_current(&self, request: &Request) -> bool {
        let is_same = |now: Vec<InputFile>| {
            now.len() == self.files.len()
                && now.iter().zip(&self.files).all(|(now, then)| now.is_unchanged_from(then))
        };
        self.files.iter().any(InputFile::is_pipe)
            || files::list_again(&request.path, request.client_folder.as_deref(), &self.files)
                .is_ok_and(is_same)
    }
}

pub struct FileTable {
    request: Request,
    snapshot: Arc<Snapshot>,
    monitor: Arc<Monitor>,
}

impl FileTable {
    pub fn open(request: Request, monitor: &Arc<Monitor>) -> Result<Self> {
        Ok(Self {
            snapshot: Arc::new(Snapshot::take(&request, &monitor.watch())?),
            request,
            monitor: Arc::clone(monitor),
        })
    }

    /// The request, and a digest of the names and sizes of its files. `None` for a pipe, which is this process's alone.
    #[cfg(feature = "cluster")]
    pub fn identity(&self) -> Result<Option<(&Request, u64)>> {
        let mut digest = xxhash_rust::xxh3::Xxh3::new();
        for file in &self.current_snapshot()?.files {
            if file.is_pipe() {
                return Ok(None);
            }
            digest.update(file.name.rsplit('/').next().unwrap_or_default().as_bytes());
            digest.update(&file.size.to_le_bytes());
        }
        Ok(Some((&self.request, digest.digest())))
    }

    /// A view keeps its table, while the files may be replaced.
    fn current_snapshot(&self) -> Result<Arc<Snapshot>> {
        if self.request.client_folder.is_some() || self.snapshot.is_current(&self.request) {
            return Ok(Arc::clone(&self.snapshot));
        }
        let snapshot = Snapshot::take(&self.request, &self.monitor.watch())?;
        if snapshot.schema != self.snapshot.schema {
            return exec_err!(
                "{}: '{}' has changed, and now has other columns or types; create the view again",
                snapshot.function,
                self.request.path
            );
        }
        Ok(Arc::new(snapshot))
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileTable").field("request", &self.request).finish_non_exhaustive()
    }
}

impl FileTable {
    fn plan_scan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _filters: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move {
            let snapshot = self.current_snapshot()?;
            for note in snapshot.dataset.notes.iter().filter(|_| self.request.client_folder.is_none()) {
                self.monitor.warn(&format!("{}: {note}", snapshot.function));
            }
            let projection =
                projection.cloned().unwrap_or_else(|| (0..snapshot.schema.fields().len()).collect());
            let function = snapshot.function;
            partition::plan(snapshot, projection, limit, &self.request, state, &self.monitor)
                .map_err(|error| blame(function, error))
        })
    }
}

impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.snapshot.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}
