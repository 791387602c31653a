//! CSV, TSV, and CSV for Excel. NULL is an empty field, and empty text is `""`.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;

use super::cells::{each_row, is_number};
use super::format::Format;
use super::writer::Writer;

pub struct Delimited {
    format: Format,
    types: Vec<DataType>,
}

impl Delimited {
    pub fn new(format: Format, schema: &Schema, text: &mut String) -> Self {
        let writer =
            Self { format, types: schema.fields().iter().map(|field| field.data_type().clone()).collect() };
        writer.line(schema.fields().iter().map(|field| (Some(field.name().as_str()), &DataType::Utf8)), text);
        writer
    }

    fn line<'a>(&self, cells: impl Iterator<Item = (Option<&'a str>, &'a DataType)>, text: &mut String) {
        let separator = if self.format == Format::Tsv { '\t' } else { ',' };
        for (index, (cell, data_type)) in cells.enumerate() {
            if index > 0 {
                text.push(separator);
            }
            let Some(cell) = cell else { continue };
            let guarded = if self.format == Format::Excel { for_excel(cell, data_type) } else { None };
            let cell = guarded.as_deref().unwrap_or(cell);
            // Where the list separator is a semicolon, Excel would start a new cell after one.
            let splits_in_excel = self.format == Format::Excel && cell.contains([';', '\t']);
            if cell.is_empty() || cell.contains([separator, '"', '\n', '\r']) || splits_in_excel {
                text.extend(["\"", &cell.replace('"', "\"\""), "\""]);
            } else {
                text.push_str(cell);
            }
        }
        text.push_str(if self.format == Format::Excel { "\r\n" } else { "\n" });
    }
}

impl Writer for Delimited {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        each_row(batch, usize::MAX, |row| self.line(row.iter().map(Option::as_deref).zip(&self.types), text))
    }
}

/// The cell rewritten, if Excel would otherwise run it, round it, or take text for a number or date.
fn for_excel(cell: &str, data_type: &DataType) -> Option<String> {
    const DIGITS_KEPT: usize = 15;
    const LONGEST_FORMULA_TEXT: usize = 255;
    let as_text = || format!("=\"{cell}\"");
    if let DataType::Timestamp(..) = data_type {
        return Some(cell.replacen('T', " ", 1));
    }
    if is_number(data_type) {
        let is_long_integer = data_type.is_integer() && cell.trim_start_matches('-').len() > DIGITS_KEPT;
        return (is_long_integer || cell == "-inf").then(as_text);
    }
    let looks_like_number = cell.len() <= LONGEST_FORMULA_TEXT
        && cell.contains(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "eE.,:/%+- ".contains(c));
    if cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']) {
        Some(format!("'{cell}"))
    } else {
        (looks_like_number && !data_type.is_temporal()).then(as_text)
    }
}
