//! Delimited text.

mod decoder;
mod detect;
mod dialect;
mod footer;
mod header;
mod hive;
mod layout;
mod options;
mod preview;
mod rare_delimiters;
mod rows;

pub use detect::{Detection, detect};
pub use layout::Layout;
pub use options::CsvOptions;
