//! Turns JSON objects into batches.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, RecordBatch, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::Field;
use datafusion::common::Result;

use super::parse::{Kind, Value};
use super::records::Records;
use super::shape::{Members, Shape};
use crate::read::cells::{CellFormat, CellType, ColumnBuilder, ColumnType};
use crate::read::scan::Scan;
use crate::read::text::{Decoder, RowError, SkippedRows, excerpt};

pub struct JsonDecoder {
    records: Records,
    members: Arc<Members>,
    scan: Arc<Scan>,
    columns: Vec<Node>,
    rows: usize,
}

impl JsonDecoder {
    pub fn new(records: Records, members: &Arc<Members>, scan: &Arc<Scan>) -> Self {
        Self {
            records,
            members: Arc::clone(members),
            scan: Arc::clone(scan),
            columns: nodes(members),
            rows: 0,
        }
    }
}

impl Decoder for JsonDecoder {
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        _room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError> {
        let (taken, object) = self.records.next(text, is_last, errors)?;
        if let Some(object) = object {
            match push_members(&mut self.columns, &self.members, self.rows, &object, None) {
                Ok(()) => self.rows += 1,
                Err(problem) => errors.push(RowError::new(0, problem)),
            }
            self.columns.iter_mut().for_each(|column| column.resize(self.rows));
        }
        Ok(taken)
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn take_batch(&mut self) -> Result<RecordBatch> {
        let arrays = finish_members(&mut self.columns, &self.members)?;
        let wanted = self.scan.columns.iter().map(|&column| Arc::clone(&arrays[column]));
        self.scan.batch(wanted.collect(), std::mem::take(&mut self.rows))
    }
}

/// Builds the array for one [`Shape`].
enum Node {
    Leaf(ColumnBuilder, ColumnType),
    /// For each row, whether it has a value and where its items end.
    List(Vec<(bool, usize)>, Box<Node>),
    Object(Vec<bool>, Vec<Node>),
}

fn nodes(members: &Members) -> Vec<Node> {
    members.entries.iter().map(|(_, shape)| Node::new(shape)).collect()
}

/// Adds an object's values as row `row`. Members that it lacks are left short. `column` names the top one.
fn push_members(
    nodes: &mut [Node],
    members: &Members,
    row: usize,
    object: &Value,
    column: Option<&str>,
) -> Result<(), String> {
    let Kind::Object(given) = &object.kind else {
        return Err(parse_error(column.unwrap_or_default(), object));
    };
    for (expected, (key, value)) in given.iter().enumerate() {
        let Some(position) = members.position(key, expected) else {
            let key = excerpt(key.as_bytes());
            return Err(format!(
                "the key '{key}' is not in the sampled rows; detect keys from every row with {{sample: false}}{}",
                SkippedRows::HINT
            ));
        };
        if nodes[position].len() > row {
            return Err(format!(
                "the key '{}' appears twice; fix the row{}",
                excerpt(key.as_bytes()),
                SkippedRows::HINT
            ));
        }
        nodes[position].push(&members.entries[position].1, value, column.unwrap_or(key))?;
    }
    Ok(())
}

fn finish_members(nodes: &mut [Node], members: &Members) -> Result<Vec<ArrayRef>> {
    nodes.iter_mut().zip(&members.entries).map(|(node, (_, shape))| node.finish(shape)).collect()
}

fn parse_error(column: &str, value: &Value) -> String {
    format!(
        "column {column}: {} does not fit the type of the sampled rows; detect types from every row with {{sample: false}}{}",
        excerpt(value.text),
        SkippedRows::HINT
    )
}

impl Node {
    fn new(shape: &Shape) -> Self {
        match (shape, shape.leaf_type()) {
            (Shape::List(item), _) => Self::List(Vec::new(), Box::new(Self::new(item))),
            (Shape::Object(members), None) => Self::Object(Vec::new(), nodes(members)),
            (_, leaf) => {
                let leaf = leaf.unwrap_or(ColumnType::detected(CellType::Text));
                Self::Leaf(ColumnBuilder::new(leaf, &Arc::default(), 0), leaf)
            }
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Leaf(builder, _) => builder.len(),
            Self::List(rows, _) => rows.len(),
            Self::Object(rows, _) => rows.len(),
        }
    }

    /// Adds NULLs, or drops the last rows and whatever a failed row left behind.
    fn resize(&mut self, len: usize) {
        match self {
            Self::Leaf(builder, _) => builder.resize(len),
            Self::List(rows, items) => {
                rows.truncate(len);
                let end = rows.last().map_or(0, |&(_, end)| end);
                rows.resize(len, (false, end));
                items.resize(end);
            }
            Self::Object(rows, children) => {
                rows.resize(len, false);
                children.iter_mut().for_each(|child| child.resize(len));
            }
        }
    }

    fn push(&mut self, shape: &Shape, value: &Value, column: &str) -> Result<(), String> {
        let row = self.len();
        match (&mut *self, shape, &value.kind) {
            (_, _, Kind::Null) => {}
            (Self::Leaf(builder, leaf), _, kind) => {
                let (cell, is_string) = match kind {
                    Kind::Text(text) => (text.as_bytes(), true),
                    _ => (value.text, false),
                };
                if is_string && !leaf.is_declared && leaf.cell_type != CellType::Text {
                    return Err(parse_error(column, value));
                }
                builder.resize(row + 1);
                if !builder.set_text(row, cell) {
                    return Err(leaf.parse_error(column, cell, &CellFormat::default()));
                }
            }
            (Self::List(rows, items), Shape::List(item), Kind::List(values)) => {
                values.iter().try_for_each(|value| items.push(item, value, column))?;
                rows.push((true, items.len()));
            }
            (Self::Object(rows, children), Shape::Object(members), _) => {
                push_members(children, members, row, value, Some(column))?;
                rows.push(true);
            }
            _ => return Err(parse_error(column, value)),
        }
        self.resize(row + 1);
        Ok(())
    }

    fn finish(&mut self, shape: &Shape) -> Result<ArrayRef> {
        Ok(match (self, shape) {
            (Self::List(rows, items), Shape::List(item)) => {
                let offsets = OffsetBuffer::new(
                    [0].into_iter().chain(rows.iter().map(|&(_, end)| end as i32)).collect(),
                );
                let nulls = rows.drain(..).map(|(is_valid, _)| is_valid).collect();
                let field = Arc::new(Field::new_list_field(item.data_type(), true));
                Arc::new(ListArray::try_new(field, offsets, items.finish(item)?, Some(nulls))?)
            }
            (Self::Object(rows, children), Shape::Object(members)) => {
                let arrays = finish_members(children, members)?;
                Arc::new(StructArray::try_new(
                    members.fields().into(),
                    arrays,
                    Some(rows.drain(..).collect()),
                )?)
            }
            (Self::Leaf(builder, _), _) => builder.finish(),
            _ => return datafusion::common::internal_err!("a JSON column was built for another shape"),
        })
    }
}
