//! Rows as an HTML table.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{is_null, nullif};
use datafusion::arrow::datatypes::{DataType, Fields, Schema};
use datafusion::common::Result;

use super::text::note;
use crate::charts::numbers::significant;
use crate::charts::text::{abridged, escaped};
use crate::cli::output::cells::{each_row, is_number};
use crate::cli::progress::counted;
use crate::storage::redacted;
use crate::values::{is_fitted, is_vector};

const MAX_COLUMNS: usize = 100;
const MAX_CELL: usize = 300;
const VECTOR_ENTRIES: usize = 4;
const DIGITS: usize = 6;
/// With more columns than this, a single row is listed downwards, and others wrap in print.
const WIDE_ROW: usize = 8;
/// Longer text may wrap.
const SHORT_TEXT: usize = 30;

struct Column {
    name: String,
    data_type: DataType,
    cells: Vec<Option<String>>,
}

pub struct Table {
    columns: Vec<Column>,
    columns_left_out: usize,
}

/// The fields of a struct such as `binary_metrics` gives, each of which is shown as a column.
pub fn members(data_type: &DataType) -> Option<&Fields> {
    match data_type {
        DataType::Struct(fields) if !fields.is_empty() && !is_vector(data_type) && !is_fitted(data_type) => {
            Some(fields)
        }
        _ => None,
    }
}

impl Table {
    pub fn new(schema: &Schema) -> Self {
        let mut columns = Vec::new();
        let mut add = |name: String, data_type: &DataType| {
            columns.push(Column { name, data_type: data_type.clone(), cells: Vec::new() });
        };
        for field in schema.fields() {
            let prefix = if schema.fields().len() > 1 { format!("{}.", field.name()) } else { String::new() };
            match members(field.data_type()) {
                Some(members) => {
                    members.iter().for_each(|member| add(prefix.clone() + member.name(), member.data_type()))
                }
                None => add(redacted(field.name()), field.data_type()),
            }
        }
        let columns_left_out = columns.len().saturating_sub(MAX_COLUMNS);
        columns.truncate(MAX_COLUMNS);
        Self { columns, columns_left_out }
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut arrays = Vec::new();
        for array in batch.columns() {
            match members(array.data_type()) {
                Some(_) => {
                    for member in array.as_struct().columns() {
                        arrays.push(nullif(member, &is_null(array)?)?);
                    }
                }
                None => arrays.push(Arc::clone(array)),
            }
        }
        for (column, array) in self.columns.iter_mut().zip(arrays) {
            each_row(&RecordBatch::try_from_iter([("", array)])?, VECTOR_ENTRIES, |row| {
                column.cells.push(row[0].as_ref().map(|cell| abridged(cell, MAX_CELL).into_owned()));
            })?;
        }
        Ok(())
    }

    pub fn html(&self) -> String {
        let cells: Vec<_> = self.columns.iter().map(Column::html).collect();
        let rows = cells.first().map_or(0, Vec::len);
        let name = |column: &Column| escaped(&abridged(&column.name, MAX_CELL));
        let class = if rows != 1 && cells.len() > WIDE_ROW { " class=\"many\"" } else { "" };
        let mut html = format!("<div class=\"rows\" tabindex=\"0\"><table{class}>");
        if rows == 1 && cells.len() > WIDE_ROW {
            for (column, cells) in self.columns.iter().zip(&cells) {
                html += &format!("<tr><th scope=\"row\">{}</th>{}</tr>\n", name(column), cells[0]);
            }
        } else {
            let heading = |column: &Column| format!("<th{}>{}</th>", column.class(), name(column));
            html += &format!(
                "<thead><tr>{}</tr></thead>\n",
                self.columns.iter().map(heading).collect::<String>()
            );
            for row in 0..rows {
                html += &format!(
                    "<tr>{}</tr>\n",
                    cells.iter().map(|cells| cells[row].as_str()).collect::<String>()
                );
            }
        }
        html += "</table></div>\n";
        if self.columns_left_out > 0 {
            html += &note(&format!("{} not shown.", counted(self.columns_left_out as u64, "more column")));
        }
        html
    }
}

impl Column {
    fn class(&self) -> &'static str {
        if is_number(&self.data_type) { " class=\"number\"" } else { "" }
    }

    /// A float is rounded, and shows all its digits under the pointer.
    fn html(&self) -> Vec<String> {
        let float = |cell: &str| {
            cell.parse::<f64>().ok().filter(|value| self.data_type.is_floating() && value.is_finite())
        };
        let rounded = self.cells.iter().flatten().filter_map(|cell| Some(significant(float(cell)?, DIGITS)));
        // The same decimals all the way down line the digits up, unless some value needs too many.
        let decimals = rounded.map(|text| decimals(&text)).max().filter(|decimals| *decimals <= DIGITS + 1);
        let html = |cell: &Option<String>| match cell {
            None => format!("<td{}><i>NULL</i></td>", self.class()),
            Some(cell) if let Some(value) = float(cell) => {
                let shown = decimals
                    .map_or_else(|| significant(value, DIGITS), |decimals| format!("{value:.decimals$}"));
                let hint = if shown.parse() == Ok(value) {
                    String::new()
                } else {
                    format!(" title=\"{}\"", escaped(cell))
                };
                format!("<td{}{hint}>{shown}</td>", self.class())
            }
            Some(cell) if cell.len() > SHORT_TEXT && !is_number(&self.data_type) => {
                format!("<td class=\"long\">{}</td>", escaped(cell))
            }
            Some(cell) => format!("<td{}>{}</td>", self.class(), escaped(cell)),
        };
        self.cells.iter().map(html).collect()
    }
}

fn decimals(number: &str) -> usize {
    if number.contains('e') {
        usize::MAX
    } else {
        number.split_once('.').map_or(0, |(_, decimals)| decimals.len())
    }
}
