//! Detecting and reading files.
//!
//! A path is listed ([`files`]), then each format samples its files and describes them as a
//! [`scan::Dataset`], which [`table`] offers to DataFusion. The text formats share the streaming in
//! [`text`] and the typing in [`cells`].

mod cells;
mod columns;
mod csv;
mod files;
mod format;
mod json;
mod libsvm;
mod parquet;
mod scan;
mod table;
mod text;

pub use cells::{CellType, DateFormat, DeclaredTypes, Mark, Spelling};
pub use columns::MAX_COLUMNS;
pub use csv::{CsvOptions, sniff as sniff_csv};
pub use files::encoding_named;
pub use libsvm::LibsvmOptions;
pub use table::{CommonOptions, FileTable, Reader, ReaderChoice, Request};
