//! The options that several formats have.

use encoding_rs::Encoding;

use super::cells::DeclaredTypes;

#[derive(Clone, Debug, Default)]
pub struct CommonOptions {
    pub types: DeclaredTypes,
    pub encoding: Option<&'static Encoding>,
    /// Detects types from every row, however large the input.
    pub scan_all_rows: bool,
    pub skip_bad_rows: bool,
    pub row_number: bool,
    pub filename: bool,
    /// Keeps the columns in which pandas stores an index that has no name.
    pub pandas_index: bool,
}
