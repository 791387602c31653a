//! The first records of a file, copied out for detection.

use std::ops::Range;

use crate::read::text::{Dialect, Split};

/// Enough to outnumber the titles above a table, and quick to split once for each candidate delimiter.
const PREVIEW_RECORDS: usize = 200;
/// Ends the preview of a wide table early.
pub const PREVIEW_BYTES: usize = 256 << 10;
/// Taken however long they are, so that the first has some to be compared with.
const MIN_PREVIEW_RECORDS: usize = 8;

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
        .take_while(|(count, record)| {
            *count < MIN_PREVIEW_RECORDS || record.span.start - start < PREVIEW_BYTES
        })
        .map(|(_, record)| record)
        .collect()
}

/// The commonest width of at least `least`, and among equally common ones the first to appear.
pub fn usual_width(records: &[Record], least: usize) -> Option<usize> {
    let count = |width: usize| records.iter().filter(|record| record.width() == width).count();
    records.iter().rev().map(Record::width).filter(|&width| width >= least).max_by_key(|&width| count(width))
}
