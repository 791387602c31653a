//! Delta tables. `delta_kernel` replays the log, and the files that it names are read as Parquet.

#[cfg(feature = "delta")]
mod column_mapping;
#[cfg(feature = "delta")]
mod engine;
#[cfg(feature = "delta")]
mod log;
#[cfg(feature = "delta")]
mod statistics;
#[cfg(feature = "delta")]
mod table;

use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::files::{InputFile, WILDCARDS};
use super::lake::{DELTA_LOG, Folder};
use super::request::{ReaderChoice, Request, shown_paths};
use super::scan::{Dataset, PartitionColumn, TableLog};
#[cfg(feature = "delta")]
pub use table::open;

pub const FUNCTION: &str = "read_delta";

/// One version of a table.
pub struct Table {
    pub files: Vec<InputFile>,
    pub dataset: Dataset,
    pub keys: Vec<PartitionColumn>,
    pub log: Box<dyn TableLog>,
}

/// Whether the request is for a Delta table, by its function or by what its path holds.
pub fn is_wanted(request: &Request) -> Result<bool> {
    let shown = shown_paths(&request.paths);
    let has_log = |path: &str| match Folder::at(path, request) {
        Ok(folder) if !(folder.is_remote() && path.contains(WILDCARDS)) => folder
            .has_folder(DELTA_LOG)
            .map_err(|error| exec_datafusion_err!("cannot open '{shown}': {error}")),
        _ => Ok(false),
    };
    match (&request.reader, &request.paths[..]) {
        (ReaderChoice::Detected { names: None }, [path]) => has_log(path),
        (ReaderChoice::Delta { .. }, [path]) if has_log(path)? => Ok(true),
        (ReaderChoice::Delta { .. }, [_]) => {
            // A path that cannot be opened, or that holds another kind of table, has a better error.
            super::lake::refuse_table_files(request, &request.files(&[])?)?;
            exec_err!(
                "'{shown}' has no folder {DELTA_LOG}, so it is no Delta table; name the table's own folder, or use read_file"
            )
        }
        (ReaderChoice::Delta { .. }, _) => {
            exec_err!("'{shown}' are several paths; read each table alone, and combine them with UNION ALL")
        }
        _ => Ok(false),
    }
}

#[cfg(not(feature = "delta"))]
pub fn open(request: &Request, _: &crate::monitor::Watch) -> Result<Table> {
    let shown = shown_paths(&request.paths);
    exec_err!("'{shown}' is a Delta table, and this build cannot read one; turn on the feature delta")
}
