//! A Markdown table, in which text stays text.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;

use super::cells::{each_row, is_number};
use super::writer::Writer;

pub struct Markdown;

impl Markdown {
    pub fn new(schema: &Schema, text: &mut String) -> Self {
        line(schema.fields().iter().map(|field| field.name().as_str()), text);
        let rules =
            schema.fields().iter().map(|field| if is_number(field.data_type()) { "---:" } else { "---" });
        line(rules, text);
        Self
    }
}

impl Writer for Markdown {
    fn batch(&mut self, batch: &RecordBatch, text: &mut String) -> Result<()> {
        each_row(batch, usize::MAX, |row| {
            line(row.iter().map(|cell| cell.as_deref().unwrap_or_default()), text)
        })
    }
}

fn line<'a>(cells: impl Iterator<Item = &'a str>, text: &mut String) {
    for cell in cells {
        text.push_str("| ");
        escape(cell, text);
        text.push(' ');
    }
    text.push_str("|\n");
}

fn escape(cell: &str, text: &mut String) {
    let has_link = cell.contains("](") || cell.contains("][");
    for (index, c) in cell.char_indices() {
        let is_inside_word = || {
            cell[..index].ends_with(char::is_alphanumeric)
                && cell[index + 1..].starts_with(char::is_alphanumeric)
        };
        match c {
            '\r' if cell[index + 1..].starts_with('\n') => {}
            '\n' | '\r' => text.push_str("<br>"),
            '<' => text.push_str("&lt;"),
            '>' => text.push_str("&gt;"),
            '&' => text.push_str("&amp;"),
            '\\' | '|' | '*' | '`' | '~' => text.extend(['\\', c]),
            '_' if !is_inside_word() => text.extend(['\\', c]),
            '[' | ']' if has_link => text.extend(['\\', c]),
            _ => text.push(c),
        }
    }
}
