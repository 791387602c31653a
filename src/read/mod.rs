//! Detecting and reading files.
//!
//! A path is listed ([`files`]), then each format samples its files and describes them as a
//! [`scan::Dataset`], which [`table`] offers to DataFusion. The text formats share the streaming in
//! [`text`] and the typing in [`cells`].

mod arff;
mod binary;
mod calendar;
mod cells;
mod columns;
mod condition;
mod csv;
mod delta;
mod files;
mod format;
mod json;
mod lake;
mod merge;
mod options;
mod panics;
mod parquet;
mod request;
mod scan;
mod sniff;
mod sparse;
mod table;
mod text;

pub use cells::{CellFormat, CellType, DateFormat, DecimalMark, DeclaredTypes, Number};
pub use columns::MAX_COLUMNS;
pub use csv::CsvOptions;
pub use files::encoding_named;
pub use format::Format;
pub use json::parse as json_value;
pub use merge::{convert, map_children, table_type};
pub use options::CommonOptions;
pub use panics::catching_panics;
#[cfg(feature = "cluster")]
pub use request::shown_paths;
pub use request::{Reader, ReaderChoice, Request};
pub use sniff::sniff_csv;
pub use sparse::{SparseOptions, Syntax};
pub use table::FileTable;
#[cfg(feature = "cluster")]
pub use table::PortableScan;
pub use text::{Delimiter, excerpt};
