//! Tells the rows of data from blank lines, repeated headers and bad rows.

use std::ops::Range;

use super::layout::Layout;
use crate::read::text::{RowError, SkippedRows, Split, excerpt};

/// The rows in a run of text.
#[derive(Default)]
pub struct Rows {
    split: Split,
    /// The number of each row's first cell.
    first_cells: Vec<usize>,
    /// Counted over all runs.
    pub repeated_headers: usize,
}

impl Rows {
    /// Looks at some whole lines at the start of `text`, and gives their length.
    pub fn find(
        &mut self,
        layout: &Layout,
        text: &[u8],
        is_last: bool,
        max_rows: usize,
        errors: &mut Vec<RowError>,
    ) -> usize {
        let taken = self.split.run(text, layout.dialect, is_last, max_rows);
        self.first_cells.clear();
        let is_regular = self.split.misquoted.is_empty() && layout.width == layout.names.len();
        for cells in self.split.lines() {
            let span = self.split.span(&cells);
            let line = &text[span.clone()];
            if is_blank(layout, &self.split, text, &cells) {
                continue;
            }
            if layout.header_line.as_deref().is_some_and(|header| is_header(line, header)) {
                self.repeated_headers += 1;
            } else if cells.len() == layout.width && is_regular {
                self.first_cells.push(cells.start);
            } else {
                match self.problem(layout, text, &cells) {
                    Some(problem) => errors.push(RowError::new(span.start, problem + SkippedRows::HINT)),
                    None => self.first_cells.push(cells.start),
                }
            }
        }
        taken
    }

    fn problem(&self, layout: &Layout, text: &[u8], cells: &Range<usize>) -> Option<String> {
        let cell = |number: usize| &text[self.split.cell(number)];
        let misquoted = &self.split.misquoted
            [self.split.misquoted.partition_point(|&number| (number as usize) < cells.start)..];
        // `"Best" shoes` is harmless, but a stray quote must not swallow the cells up to the next one.
        let swallows = |cell: &&[u8]| {
            layout.dialect.delimiter.is_in(cell) || cell.iter().any(|byte| b"\r\n".contains(byte))
        };
        let has_escaped_quote = |cell: &[u8]| {
            cell.windows(2).any(|pair| pair[0] == b'\\' && Some(pair[1]) == layout.dialect.quote)
        };
        let mut misquoted = misquoted
            .iter()
            .map(|&number| number as usize)
            .take_while(|&number| number < cells.end)
            .map(cell);
        if let Some(cell) = misquoted.find(|cell| swallows(cell) || has_escaped_quote(cell)) {
            return Some(format!(
                "text follows the closing quote in {}; use {{quote: ''}} if quotes are plain text in this file, \
                 or {{escape: '\\'}} if it writes them as \\\"",
                excerpt(cell)
            ));
        }
        let columns = layout.names.len();
        let is_empty = |number| layout.value(cell(number), &mut Vec::new()).trim_ascii().is_empty();
        if cells.len() == layout.width && cells.clone().skip(columns).all(is_empty) {
            return None;
        }
        let expected = if cells.len() == layout.width { columns } else { layout.width };
        let (count, line) = (cells.len(), excerpt(&text[self.split.span(cells)]));
        let noun = if count == 1 { "cell" } else { "cells" };
        Some(format!("the row has {count} {noun}, not {expected}: '{line}'; fix it"))
    }

    pub fn len(&self) -> usize {
        self.first_cells.len()
    }

    pub fn has_quotes(&self) -> bool {
        self.split.has_quotes
    }

    /// The bytes of one column in each row.
    #[inline]
    pub fn cells(&self, column: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.split.column(&self.first_cells, column)
    }

    pub fn cell(&self, row: usize, column: usize) -> Range<usize> {
        self.split.cell(self.first_cells[row] + column)
    }
}

#[inline]
fn is_blank(layout: &Layout, split: &Split, text: &[u8], cells: &Range<usize>) -> bool {
    let dialect = layout.dialect;
    let is_filler = |&byte: &u8| {
        dialect.delimiter.has_byte(byte) || byte == b' ' || byte == b'\t' || Some(byte) == dialect.quote
    };
    let line = &text[split.span(cells)];
    if !line.iter().all(is_filler) {
        return false;
    }
    // In a table of one column, `""` is how a row with a NULL is written.
    let is_null_row = layout.width == 1 && !line.trim_ascii().is_empty();
    let is_empty = |cell| dialect.unquote(&text[split.cell(cell)], &mut Vec::new()).trim_ascii().is_empty();
    !is_null_row && cells.clone().all(is_empty)
}

/// Files joined with `cat` bring their byte-order marks along.
#[inline]
fn is_header(line: &[u8], header: &[u8]) -> bool {
    line == header || line.strip_prefix(crate::read::files::BYTE_ORDER_MARK) == Some(header)
}
