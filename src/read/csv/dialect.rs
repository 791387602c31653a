//! Detects the delimiter and the quoting from the first records.

use std::ops::Range;

use super::CsvOptions;
use super::header::{Verdict, judge};
use crate::read::cells::{Mark, Number, Spelling};
use crate::read::text::{Dialect, Split};

/// In the order that breaks ties. Hive writes the byte 1.
const DELIMITERS: [u8; 5] = [b'\t', 1, b';', b',', b'|'];
const PREVIEW_RECORDS: usize = 200;
const PREVIEW_BYTES: usize = 256 << 10;

/// A record that is not blank, copied out for detection.
pub struct Record {
    /// Without quotes, and trimmed.
    pub cells: Vec<Vec<u8>>,
    pub span: Range<usize>,
    /// For each cell that is neither blank nor quoted, whether a space stands at its start and at its end.
    pub padding: Vec<Option<(bool, bool)>>,
    pub is_misquoted: bool,
}

impl Record {
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

/// The records of `text` from `start` on.
pub fn records(
    text: &[u8],
    mut start: usize,
    is_last: bool,
    dialect: Dialect,
) -> impl Iterator<Item = Record> {
    let (mut split, mut scratch) = (Split::default(), Vec::new());
    std::iter::from_fn(move || {
        loop {
            let (rest, offset) = (&text[start..], start);
            start += split.run(rest, dialect, is_last, 1);
            let line = split.lines().next()?;
            let raw = line.clone().map(|cell| &rest[split.cell(cell)]);
            let cells: Vec<_> =
                raw.clone().map(|cell| dialect.unquote(cell, &mut scratch).trim_ascii().to_vec()).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                let padding = |cell: &[u8]| {
                    let is_bare =
                        cell.trim_ascii().first().is_some_and(|&first| Some(first) != dialect.quote);
                    is_bare.then(|| (cell[0] == b' ', cell.ends_with(b" ")))
                };
                return Some(Record {
                    cells,
                    span: offset..offset + split.span(&line).end,
                    padding: raw.map(padding).collect(),
                    is_misquoted: split.misquoted.first().is_some_and(|&cell| (cell as usize) < line.end),
                });
            }
        }
    })
}

pub fn preview(text: &[u8], start: usize, is_last: bool, dialect: Dialect) -> Vec<Record> {
    let numbered = records(text, start, is_last, dialect).take(PREVIEW_RECORDS).enumerate();
    numbered
        .take_while(|(count, record)| *count < 8 || record.span.start - start < PREVIEW_BYTES)
        .map(|(_, record)| record)
        .collect()
}

/// The commonest width of at least `least`, and among equally common ones the first to appear.
pub fn usual_width(records: &[Record], least: usize) -> Option<usize> {
    let count = |width: usize| records.iter().filter(|record| record.width() == width).count();
    records.iter().rev().map(Record::width).filter(|&width| width >= least).max_by_key(|&width| count(width))
}

pub fn detect(
    text: &[u8],
    start: usize,
    is_last: bool,
    delimiter: Option<u8>,
    options: &CsvOptions,
) -> Dialect {
    let quote = options.quote.unwrap_or(Some(b'"'));
    let has_backslash = quote.is_some_and(|quote| memchr::memmem::find(text, &[b'\\', quote]).is_some());
    let with = |delimiter| {
        let doubling = Dialect { delimiter, quote, backslash_escapes: false };
        let escaping = Dialect { backslash_escapes: true, ..doubling };
        let is_better = || {
            has_backslash
                && misquotings(&text[start..], is_last, escaping)
                    < misquotings(&text[start..], is_last, doubling)
        };
        if options.backslash_escapes.unwrap_or_else(is_better) { escaping } else { doubling }
    };
    if let Some(delimiter) = delimiter {
        return with(delimiter);
    }
    let first_bytes = &text[start..text.len().min(start + 4 * PREVIEW_BYTES)];
    let present =
        DELIMITERS.into_iter().rev().filter(|&delimiter| memchr::memchr(delimiter, first_bytes).is_some());
    let scored = present.map(with).filter_map(|dialect| {
        Some((score(&preview(text, start, is_last, dialect), &options.spelling)?, dialect))
    });
    let best = scored.max_by(|(a, _), (b, _)| a.total_cmp(b));
    best.map_or_else(|| with(Dialect::LINES.delimiter), |(_, dialect)| dialect)
}

/// The cells with text after their closing quote, and a quote that is never closed.
fn misquotings(mut text: &[u8], is_last: bool, dialect: Dialect) -> usize {
    let (mut split, mut count) = (Split::default(), 0);
    while let taken @ 1.. = split.run(text, dialect, is_last, usize::MAX) {
        let cells = split.lines().last().map_or(0, |line| line.end);
        count += split.misquoted.partition_point(|&cell| (cell as usize) < cells);
        text = &text[taken..];
    }
    count + usize::from(is_last && !text.is_empty())
}

/// How much the records look like a table of several columns, or `None` if they do not.
fn score(records: &[Record], spelling: &Spelling) -> Option<f64> {
    let width = usual_width(records, 2)?;
    let first = records.iter().position(|record| record.width() > 1)?;
    let share = |count: usize, total: usize| count as f64 / total as f64;
    let wide = records[first..].iter().filter(|record| record.width() > 1).count();
    let is_table = || {
        wide >= 2
            && (share(wide, records.len() - first) >= 0.8
                || judge(&records[first..], spelling) == Verdict::Header)
    };
    if first > 0 && !is_table() {
        return None;
    }
    let regular: Vec<_> = records.iter().filter(|record| record.width() == width).collect();
    let well_quoted = regular.iter().filter(|record| !record.is_misquoted).count();
    let is_number =
        |cell: &&Vec<u8>| [Mark::Point, Mark::Comma].iter().any(|&mark| Number::parse(cell, mark).is_some());
    let numbers = regular.iter().flat_map(|record| &record.cells).filter(is_number).count();
    // Regular rows decide. Cells that come out as numbers break ties, as for `1,5;2,5`.
    Some(share(regular.len() + well_quoted, records.len()) + share(numbers, regular.len() * width) / 1000.0)
}
