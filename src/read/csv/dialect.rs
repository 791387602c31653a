//! Detects the delimiter and the quoting from the first records.

use super::header::{HeaderGuess, guess_header};
use super::options::CsvOptions;
use super::preview::{PREVIEW_BYTES, Record, preview, usual_width};
use super::rare_delimiters::{self, RARE_DELIMITERS};
use crate::read::cells::{CellFormat, DecimalMark, Number};
use crate::read::text::{Delimiter, Dialect, Split};

/// In the order that breaks ties. Hive writes the byte 1.
const DELIMITERS: [u8; 5] = [b'\t', 1, b';', b',', b'|'];
/// Below rows of one cell, this share of the rows must split for the delimiter to count, unless they have a header.
const MIN_SPLIT_SHARE: f64 = 0.8;
/// Keeps the share of numeric cells below the worth of one regular row in a preview, so that it only breaks ties.
const TIE_BREAK_DIVISOR: f64 = 1000.0;

/// `earlier` is the delimiter and the width of the first file of the same table.
pub fn detect(
    text: &[u8],
    start: usize,
    is_last: bool,
    delimiter: Option<Delimiter>,
    earlier: Option<(Delimiter, usize)>,
    options: &CsvOptions,
) -> Dialect {
    let quote = options.quote.unwrap_or(Some(b'"'));
    let has_backslash = quote.is_some_and(|quote| memchr::memmem::find(text, &[b'\\', quote]).is_some());
    let with = |delimiter| {
        let doubling = Dialect { delimiter, quote, backslash_escapes: false };
        let escaping = Dialect { backslash_escapes: true, ..doubling };
        let is_better = || {
            has_backslash
                && count_quoting_errors(&text[start..], is_last, escaping)
                    < count_quoting_errors(&text[start..], is_last, doubling)
        };
        let quoted = if options.backslash_escapes.unwrap_or_else(is_better) { escaping } else { doubling };
        // Hive and MovieLens write quotes as plain text.
        let is_unquoted = [Delimiter::HIVE, Delimiter::DOUBLE_COLON].contains(&delimiter)
            && options.quote.is_none()
            && count_quoting_errors(&text[start..], is_last, quoted) > 0;
        if is_unquoted { Dialect { quote: None, ..doubling } } else { quoted }
    };
    if let Some(delimiter) = delimiter {
        return with(delimiter);
    }
    let split = |delimiter| preview(text, start, is_last, with(delimiter));
    // A file of few rows may fit another delimiter too, or show too little of a rare one.
    if let Some((delimiter, width @ 2..)) = earlier
        && split(delimiter).iter().all(|record| record.width() == width)
    {
        return with(delimiter);
    }
    let first_bytes = &text[start..text.len().min(start + 4 * PREVIEW_BYTES)];
    let present =
        DELIMITERS.into_iter().rev().filter(|&delimiter| memchr::memchr(delimiter, first_bytes).is_some());
    let scored = present.map(Delimiter::Byte).map(with).filter_map(|dialect| {
        Some((score(&preview(text, start, is_last, dialect), &options.cell_format)?, dialect))
    });
    let best = scored.max_by(|(a, _), (b, _)| a.total_cmp(b));
    let usual = best.map(|(_, dialect)| dialect);
    let rare = RARE_DELIMITERS
        .iter()
        .any(|delimiter| delimiter.is_in(first_bytes) && *delimiter != Delimiter::Spaces)
        .then(|| rare_delimiters::detect(split, usual.map(|dialect| dialect.delimiter), options));
    rare.flatten().map(with).or(usual).unwrap_or_else(|| with(Delimiter::NONE))
}

/// The cells with text after their closing quote, and a quote that is never closed.
fn count_quoting_errors(mut text: &[u8], is_last: bool, dialect: Dialect) -> usize {
    let (mut split, mut count) = (Split::default(), 0);
    while let taken @ 1.. = split.run(text, dialect, is_last, usize::MAX) {
        let cells = split.lines().last().map_or(0, |line| line.end);
        count += split.misquoted.partition_point(|&cell| (cell as usize) < cells);
        text = &text[taken..];
    }
    count + usize::from(is_last && !text.is_empty())
}

/// How much the records look like a table of several columns, or `None` if they do not.
fn score(records: &[Record], cell_format: &CellFormat) -> Option<f64> {
    let width = usual_width(records, 2)?;
    let first = records.iter().position(|record| record.width() > 1)?;
    let share = |count: usize, total: usize| count as f64 / total as f64;
    let wide = records[first..].iter().filter(|record| record.width() > 1).count();
    let is_table = || {
        wide >= 2
            && (share(wide, records.len() - first) >= MIN_SPLIT_SHARE
                || guess_header(&records[first..], cell_format) == HeaderGuess::Header)
    };
    if first > 0 && !is_table() {
        return None;
    }
    let regular: Vec<_> = records.iter().filter(|record| record.width() == width).collect();
    let well_quoted = regular.iter().filter(|record| !record.is_misquoted).count();
    let is_number = |cell: &&Vec<u8>| {
        [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| Number::parse(cell, mark).is_some())
    };
    let numbers = regular.iter().flat_map(|record| &record.cells).filter(is_number).count();
    // Regular rows decide. Cells that come out as numbers break ties, as for `1,5;2,5`.
    Some(
        share(regular.len() + well_quoted, records.len())
            + share(numbers, regular.len() * width) / TIE_BREAK_DIVISOR,
    )
}
