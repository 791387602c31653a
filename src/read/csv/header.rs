//! Finds the row where a table starts, and whether that row names the columns.

use super::options::CsvOptions;
use super::preview::{Record, usual_width};
use crate::read::cells::{CellFormat, DecimalMark, Number, TypeCandidates};

/// A column counts as typed if it has over this many numbers, dates or booleans for each word.
const TYPED_CELLS_PER_WORD: usize = 4;
/// Shorter hexadecimal text is as likely a word, such as `face` or `added`.
const MIN_ID_LENGTH: usize = 6;
/// How many rows above a table may be titles.
const MAX_TITLES: usize = 40;
/// The limit where the columns' types do not confirm the header below the titles.
const MAX_UNCONFIRMED_TITLES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderGuess {
    /// Words stand above numbers, dates or booleans.
    Header,
    /// The columns disagree; `is_header` is the majority.
    Mixed {
        is_header: bool,
    },
    /// No column suggests either.
    Unknown,
    Data,
}

impl HeaderGuess {
    pub fn is_header(self) -> bool {
        matches!(self, Self::Header | Self::Mixed { is_header: true } | Self::Unknown)
    }
}

/// Compares the first of `records` with those below it. Each column votes for a header or for data.
pub fn guess_header(records: &[Record], cell_format: &CellFormat) -> HeaderGuess {
    let Some((first, below)) = records.split_first() else { return HeaderGuess::Unknown };
    let width = usual_width(below, first.width().min(2)).unwrap_or(first.width());
    let below: Vec<_> =
        below.iter().filter(|record| record.width() == width && record.cells != first.cells).collect();
    let (mut for_header, mut for_data, mut text_like_data) = (0, 0, 0);
    for (column, cell) in first.cells.iter().enumerate().take(width) {
        let cells = below.iter().map(|record| &record.cells[column][..]).filter(|cell| !cell.is_empty());
        if !candidates_of(cell, cell_format).has_values {
            continue;
        }
        // One stray word, or a total row, must not hide that a column holds numbers.
        let present = cells.clone().filter(|&cell| candidates_of(cell, cell_format).has_values);
        let typed = present.clone().filter(|cell| is_typed(cell, cell_format)).count();
        let words = present.count() - typed;
        match (is_typed(cell, cell_format), typed > words * TYPED_CELLS_PER_WORD) {
            (true, _) if typed > 0 || words == 0 => {
                for_data += usize::from(!is_counter(&first.cells, column))
            }
            (false, true) if !is_like_id(cell, cells.clone()) => for_header += 1,
            (false, _) if is_like_id(cell, cells.clone()) || cells.clone().any(|other| other == cell) => {
                text_like_data += 1
            }
            _ => {}
        }
    }
    let counter = (0..first.width()).find(|&column| is_counter(&first.cells, column));
    let counts_from =
        |is_start: fn(&[u8]) -> bool| counter.is_some_and(|column| is_start(&first.cells[column]));
    match (for_header, for_data) {
        (0, 0) if counts_from(|cell| matches!(cell, [b'1', b'9', _, _] | [b'2', b'0', _, _])) => {
            HeaderGuess::Mixed { is_header: true }
        }
        // pandas numbers unnamed columns from 0, after an unnamed index.
        (0, 0) if counts_from(|cell| cell == b"0") => {
            HeaderGuess::Mixed { is_header: first.cells[0].is_empty() }
        }
        (0, 0) if counter.is_some() => HeaderGuess::Data,
        (0, 0) if text_like_data * 2 >= first.filled() => HeaderGuess::Data,
        (0, 0) if first.filled() * 2 < first.width() => HeaderGuess::Mixed { is_header: false },
        (0, 0) => HeaderGuess::Unknown,
        (0, _) => HeaderGuess::Data,
        (_, 0) => HeaderGuess::Header,
        _ => HeaderGuess::Mixed { is_header: for_header >= for_data },
    }
}

fn candidates_of(cell: &[u8], cell_format: &CellFormat) -> TypeCandidates {
    let mut candidates = TypeCandidates::default();
    candidates.observe(cell, cell_format);
    candidates
}

/// Codes such as `007` count too, though they are read as text.
pub fn is_typed(cell: &[u8], cell_format: &CellFormat) -> bool {
    candidates_of(cell, cell_format).is_typed() || Number::parse(cell, DecimalMark::Point).is_some()
}

/// Whether a cell is hexadecimal, and mostly digits or as long as all those below it.
fn is_like_id<'a>(cell: &[u8], below: impl Iterator<Item = &'a [u8]>) -> bool {
    let mut below = below.peekable();
    let is_hexadecimal =
        cell.len() >= MIN_ID_LENGTH && cell.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'-');
    let is_mostly_digits = cell.iter().filter(|byte| byte.is_ascii_digit()).count() * 2 > cell.len();
    is_hexadecimal
        && below.peek().is_some()
        && (is_mostly_digits || below.all(|other| other.len() == cell.len()))
}

/// Whether a cell is among three or more that count up, as column numbers and years do.
fn is_counter(cells: &[Vec<u8>], column: usize) -> bool {
    let value =
        |position: usize| str::from_utf8(cells.get(position)?).ok()?.parse::<u32>().ok().map(u64::from);
    let counts_up = |start: usize| {
        value(start).is_some_and(|first| (1..3).all(|step| value(start + step) == Some(first + step as u64)))
    };
    (column.saturating_sub(2)..=column).any(counts_up)
}

/// How many records stand above the table, and whether that is beyond doubt.
pub fn titles(records: &[Record], options: &CsvOptions) -> (usize, bool) {
    let Some(width) = usual_width(records, 2).or(usual_width(records, 1)) else { return (0, true) };
    let is_comment = |record: &Record| record.cells[0].starts_with(b"#") && record.width() != width;
    let comments = records.iter().take_while(|record| is_comment(record)).count();
    let is_lone_text = |record: &Record| {
        record.filled() == 1
            && !record.cells[0].is_empty()
            && !is_typed(&record.cells[0], &options.cell_format)
    };
    // A spreadsheet pads its titles to the table's width.
    let may_be_title = |record: &Record| record.width() != width || record.filled() * 2 <= width;
    let candidates = records.iter().take(MAX_TITLES).take_while(|record| may_be_title(record)).count();
    let starts = || (comments..=candidates).filter(|&start| start < records.len());

    if options.header != Some(false) {
        let fits = |record: &Record| {
            record.width().abs_diff(width) <= 1 && (record.filled() * 2 > width || width == 1)
        };
        let is_header = |&start: &usize| {
            fits(&records[start])
                && guess_header(&records[start..], &options.cell_format) == HeaderGuess::Header
        };
        if let Some(start) = starts().rev().find(is_header) {
            return (
                start,
                records[comments..start].iter().all(|record| record.filled() * 2 <= width.max(2)),
            );
        }
    }
    let lone = records[comments..candidates.max(comments)].iter().take_while(|record| is_lone_text(record));
    let count = lone.take_while(|record| record.width() != width || width > 2).count();
    let start = comments + count;
    let has_table = records.get(start).is_some_and(|record| record.width() == width);

    let is_plausible = || match guess_header(&records[start..], &options.cell_format) {
        HeaderGuess::Unknown => options.header != Some(false),
        // A title padded with delimiters could be a row that has only its first cell.
        _ if records[start - 1].width() == width => {
            records[start - 1].cells[0].contains(&b' ')
                || is_typed(&records[start].cells[0], &options.cell_format)
        }
        _ => width > 2,
    };
    if (1..=MAX_UNCONFIRMED_TITLES).contains(&count) && has_table && is_plausible() {
        (start, false)
    } else {
        (comments, true)
    }
}
