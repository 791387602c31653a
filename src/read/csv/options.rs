//! The options of delimited text.

use crate::read::cells::{CellFormat, DecimalMark};
use crate::read::text::Delimiter;

/// Whatever is `None` is detected.
#[derive(Clone, Debug, Default)]
pub struct CsvOptions {
    pub delimiter: Option<Delimiter>,
    /// `Some(None)` turns quoting off.
    pub quote: Option<Option<u8>>,
    pub backslash_escapes: Option<bool>,
    pub trim: Option<bool>,
    pub skip: Option<usize>,
    pub header: Option<bool>,
    pub names: Option<Vec<String>>,
    pub keep_totals: bool,
    pub mark: Option<DecimalMark>,
    pub cell_format: CellFormat,
}
