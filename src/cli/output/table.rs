//! A table for people. On a terminal it is cut to fit, and says what it leaves out; piped, it has every row.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::cells::{each_row, is_number};
use super::writer::Writer;
use crate::cli::console::printable;
use crate::cli::progress::counted;

const VECTOR_ENTRIES: usize = 4;
/// A piped table takes its column widths from this many rows, and then streams.
const ROWS_MEASURED: usize = 1000;
/// Text is cut no shorter than this to make room for more columns.
const MIN_TEXT_WIDTH: usize = 16;
/// A longer cell does not make the rest of its column as wide.
const MAX_PADDED_WIDTH: usize = 200;
const BORDER_AND_PADDING: usize = 3;

pub struct Table {
    names: Vec<String>,
    is_number: Vec<bool>,
    /// The terminal's width and the most rows to show.
    screen: Option<(usize, usize)>,
    pending: Vec<Vec<String>>,
    /// Of the columns shown, once the heading is printed.
    widths: Option<Vec<usize>>,
    rows: usize,
}

impl Table {
    pub fn new(schema: &Schema, screen: Option<(usize, usize)>) -> Self {
        Self {
            names: schema.fields().iter().map(|field| printable(field.name(), &[]).into_owned()).collect(),
            is_number: schema.fields().iter().map(|field| is_number(field.data_type())).collect(),
            screen,
            pending: Vec::new(),
            widths: None,
            rows: 0,
        }
    }

    fn measure(&self) -> Vec<usize> {
        let widest_cell =
            |column: usize| self.pending.iter().map(|row| row[column].width()).max().unwrap_or(0);
        let full = |column: usize| widest_cell(column).max(self.names[column].width());
        let Some((screen_width, _)) = self.screen else {
            return (0..self.names.len()).map(|column| full(column).min(MAX_PADDED_WIDTH)).collect();
        };
        let room = screen_width.saturating_sub(1);
        let total = |widths: &[usize]| widths.iter().map(|width| width + BORDER_AND_PADDING).sum::<usize>();
        // A number with its end cut off would mislead, so only text and headings are shortened.
        let least = |column: usize| match self.is_number[column] {
            true => full(column).min(widest_cell(column).max(MIN_TEXT_WIDTH)),
            false => full(column).min(MIN_TEXT_WIDTH),
        };
        let mut widths = Vec::new();
        for column in 0..self.names.len() {
            let left = room.saturating_sub(total(&widths) + BORDER_AND_PADDING);
            if least(column) > left && column > 0 {
                break;
            }
            widths.push(least(column).min(left.max(1)));
        }
        let wanted: Vec<_> = (0..widths.len()).map(full).collect();
        for _ in total(&widths)..room {
            let cut = widths.iter_mut().zip(&wanted).filter(|(width, wanted)| **width < **wanted);
            if let Some(narrowest) = cut.map(|(width, _)| width).min() {
                *narrowest += 1;
            }
        }
        widths
    }

    /// Prints the pending rows, after the heading if that is still to come. Returns the widths.
    fn flush(&mut self, text: &mut String) -> &[usize] {
        let widths = self.widths.take().unwrap_or_else(|| {
            let widths = self.measure();
            rule(&widths, text);
            self.line(&self.names, &widths, text);
            rule(&widths, text);
            widths
        });
        for row in std::mem::take(&mut self.pending) {
            self.line(&row, &widths, text);
        }
        self.widths.insert(widths)
    }

    fn line(&self, cells: &[String], widths: &[usize], text: &mut String) {
        for ((cell, &width), &is_number) in cells.iter().zip(widths).zip(&self.is_number) {
            let cut = (self.screen.is_some() && cell.width() > width).then(|| shortened(cell, width));
            let cell = cut.as_ref().unwrap_or(cell);
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            text.extend(if is_number { ["| ", &padding, cell, " "] } else { ["| ", cell, &padding, " "] });
        }
        text.push_str("|\n");
    }
}

impl Writer for Table {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        let room = self.screen.map_or(usize::MAX, |(_, max_rows)| max_rows.saturating_sub(self.rows));
        self.rows += batch.num_rows();
        if room > 0 {
            each_row(&batch.slice(0, batch.num_rows().min(room)), VECTOR_ENTRIES, |row| {
                let cells =
                    row.iter().map(|cell| printable(cell.as_deref().unwrap_or("NULL"), &[]).into_owned());
                self.pending.push(cells.collect());
            })?;
        }
        if self.screen.is_none() && self.rows >= ROWS_MEASURED {
            self.flush(text);
        }
        Ok(())
    }

    fn finish(&mut self, text: &mut String) {
        let widths = self.flush(text).to_vec();
        if self.rows > 0 {
            rule(&widths, text);
        }
        let Some((_, max_rows)) = self.screen else { return };
        if self.rows > max_rows {
            let (all, left_out) =
                (counted(self.rows as u64, "row"), counted((self.rows - max_rows) as u64, "row"));
            text.push_str(&format!("{all}; {left_out} not shown (.maxrows N shows more)\n"));
        }
        if let [first, others @ ..] = &self.names[widths.len()..] {
            let left_out = counted(others.len() as u64 + 1, "column");
            text.push_str(&format!("{left_out} not shown, from {} on\n", shortened(first, MIN_TEXT_WIDTH)));
        }
    }
}

fn rule(widths: &[usize], text: &mut String) {
    widths.iter().for_each(|width| text.extend(["+", &"-".repeat(width + 2)]));
    text.push_str("+\n");
}

fn shortened(cell: &str, width: usize) -> String {
    if cell.width() <= width {
        return cell.to_owned();
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    cell.chars().take_while(fits).chain(['…']).collect()
}
