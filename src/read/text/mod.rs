//! What the text formats share: splitting into records, streaming, and bad rows.

mod boundary;
mod buffer;
mod delimiter;
mod file;
pub mod lines;
mod row_error;
mod skipped;
mod source;
mod split;

pub use delimiter::Delimiter;
pub use file::TextFile;
pub use row_error::{RowError, excerpt, line_breaks};
pub use skipped::SkippedRows;
pub use source::{Decoder, TextSource};
pub use split::{Dialect, MAX_RECORD_BYTES, Split};
