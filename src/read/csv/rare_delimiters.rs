//! Detects `::` and spaces between cells.
//!
//! Both are common within text, so they count only where the usual delimiters give no table, and numbers confirm them.

use super::header::{HeaderGuess, guess_header, is_typed};
use super::options::CsvOptions;
use super::preview::{Record, usual_width};
use crate::read::cells::{CellFormat, DecimalMark, Number};
use crate::read::text::Delimiter;

/// One space comes before a run of them, since two in a row may have an empty cell between them.
pub const RARE_DELIMITERS: [Delimiter; 3] =
    [Delimiter::DOUBLE_COLON, Delimiter::Byte(b' '), Delimiter::Spaces];
/// A few ragged rows are errors in a table, and no reason to read it as one column.
const MIN_REGULAR_SHARE: f64 = 0.9;
/// Phrases of this many words rarely have the same number in every row.
const MIN_WIDTH_OF_NO_PHRASE: usize = 6;
/// Nor do phrases of three words or more, over this many rows.
const MIN_ROWS_OF_NO_PHRASE: usize = 10;
/// Telephone and card numbers are written in groups of at least this many digits.
const MIN_GROUP_DIGITS: usize = 3;

/// `split` gives the first records by a delimiter. `usual` is the best of the usual ones.
pub fn detect(
    split: impl Fn(Delimiter) -> Vec<Record>,
    usual: Option<Delimiter>,
    options: &CsvOptions,
) -> Option<Delimiter> {
    let cell_format = &options.cell_format;
    let usual = usual.map(&split);
    let usual = usual.as_deref().and_then(|records| Table::new(records, cell_format));
    let is_usual_regular = usual.as_ref().is_some_and(|table| table.regular_share == 1.0);
    if usual.as_ref().is_some_and(|table| table.regular_share >= MIN_REGULAR_SHARE && table.numbers() > 0) {
        return None;
    }
    let lines = split(Delimiter::NONE);
    // As are `5 Jan 2024` and `9 380`.
    let values = lines.iter().filter(|line| is_typed(&line.cells[0], cell_format)).count();
    if values as f64 >= MIN_REGULAR_SHARE * lines.len() as f64 {
        return None;
    }
    RARE_DELIMITERS.into_iter().find(|&delimiter| {
        let records = split(delimiter);
        let Some(table) = Table::new(&records, cell_format) else { return false };
        let is_regular = match usual {
            Some(_) if delimiter != Delimiter::DOUBLE_COLON => {
                table.regular_share == 1.0 && !is_usual_regular
            }
            _ => table.regular_share >= MIN_REGULAR_SHARE,
        };
        let is_confirmed = match (&options.names, delimiter) {
            (Some(names), _) => {
                names.len() == table.width && usual.as_ref().is_none_or(|usual| usual.width != names.len())
            }
            (None, Delimiter::DOUBLE_COLON) if is_usual_regular => table.width > 2 && table.is_numeric[0],
            (None, Delimiter::DOUBLE_COLON) => table.is_split_by_colons(),
            (None, _) => table.is_split_by_spaces(delimiter),
        };
        is_regular && is_confirmed
    })
}

/// Records of several cells, below any `#` comments.
struct Table<'a> {
    width: usize,
    regular_share: f64,
    starts_regular: bool,
    has_header: bool,
    /// The regular ones, without the header.
    rows: Vec<&'a Record>,
    /// For each column.
    is_numeric: Vec<bool>,
}

impl<'a> Table<'a> {
    fn new(records: &'a [Record], cell_format: &CellFormat) -> Option<Self> {
        let comments = records.iter().take_while(|record| record.cells[0].starts_with(b"#")).count();
        let records = &records[comments..];
        let width = usual_width(records, 2)?;
        let start = records.iter().position(|record| record.width() == width)?;
        let has_header = guess_header(&records[start..], cell_format) == HeaderGuess::Header;
        let regular = records.iter().filter(|record| record.width() == width);
        let rows: Vec<_> = regular.clone().skip(usize::from(has_header)).collect();
        let is_numeric = |column: usize| {
            let cells =
                rows.iter().map(|row| &row.cells[column]).filter(|cell| !cell_format.is_missing(cell));
            let is_number = |cell: &Vec<u8>| Number::parse(cell, DecimalMark::Point).is_some();
            cells.clone().next().is_some() && cells.clone().all(is_number)
        };
        Some(Self {
            width,
            regular_share: regular.count() as f64 / (records.len() - start) as f64,
            starts_regular: start == 0,
            has_header,
            is_numeric: (0..width).map(is_numeric).collect(),
            rows,
        })
    }

    fn numbers(&self) -> usize {
        self.is_numeric.iter().filter(|&&is_numeric| is_numeric).count()
    }

    fn column(&self, column: usize) -> impl Iterator<Item = &[u8]> {
        self.rows.iter().map(move |row| &row.cells[column][..])
    }

    /// Rules out one column of names such as `std::vec::Vec`, or of addresses such as `fe80::1`.
    fn is_split_by_colons(&self) -> bool {
        match self.starts_regular {
            true => self.has_header || self.numbers() >= 2 || (self.width > 2 && self.numbers() > 0),
            false => self.width > 2 && self.numbers() >= 2,
        }
    }

    /// Rules out one column of phrases such as `12 Main Street`, `Windows 10` or `555 123 4567`.
    fn is_split_by_spaces(&self, delimiter: Delimiter) -> bool {
        let is_label = |column: usize| {
            self.rows.len() > 1 && self.column(column).all(|cell| matches!(cell, b"0" | b"1" | b"-1" | b"+1"))
        };
        let is_digit_group = |column: usize| {
            let first = self.column(column).next().unwrap_or_default();
            let is_like_first =
                |cell: &[u8]| cell.len() == first.len() && cell.iter().all(u8::is_ascii_digit);
            first.starts_with(b"+")
                || (first.len() >= MIN_GROUP_DIGITS && self.column(column).all(is_like_first))
        };
        let is_one_number = !self.has_header && (0..self.width).all(is_digit_group);
        // Lines of LIBSVM or Vowpal Wabbit that are given to `read_csv` stay whole.
        let has_features = (1..self.width).all(|column| self.column(column).all(|cell| cell.contains(&b':')))
            || (1..self.width).any(|column| self.column(column).all(|cell| cell.starts_with(b"|")));
        // A column that is always empty is the padding of aligned text.
        let is_padded = delimiter != Delimiter::Spaces
            && (0..self.width).any(|column| self.column(column).all(<[u8]>::is_empty));
        // A column of phrases has a header, or else its values recur.
        let is_long = self.rows.len() >= MIN_ROWS_OF_NO_PHRASE
            && self.regular_share == 1.0
            && self.rows[1..].iter().all(|row| row.cells != self.rows[0].cells);
        let has_room = self.width >= if self.has_header || is_long { 3 } else { MIN_WIDTH_OF_NO_PHRASE };
        self.starts_regular
            && !is_one_number
            && !has_features
            && !is_padded
            && (self.numbers() >= 2
                || is_label(0)
                || is_label(self.width - 1)
                || (has_room && self.numbers() > 0))
    }
}
