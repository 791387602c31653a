//! Turns ARFF rows into batches. A row is dense, as in `0, x, ?`, or sparse, as in `{1 x, 2 ?}`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::common::Result;

use super::header::Attribute;
use super::tokens::{Token, Tokens};
use crate::read::cells::{CellFormat, CellType, ColumnBuilder, ColumnType};
use crate::read::scan::Scan;
use crate::read::text::lines::{first_line, whole_number};
use crate::read::text::{Decoder, RowError, SkippedRows, excerpt};

const INSTANCE_WEIGHT: &str =
    "the row has an instance weight in braces, which cannot be read; make it an attribute";

/// The columns of one file.
pub struct ArffFile(Vec<Column>);

struct Column {
    attribute: Attribute,
    /// Among the columns of the dataset.
    position: usize,
    column_type: ColumnType,
    cell_format: Arc<CellFormat>,
}

impl ArffFile {
    /// `positions` gives each attribute's column in the dataset, and `types` the type of each of those columns.
    pub fn new(attributes: Vec<Attribute>, positions: Vec<usize>, types: &[CellType]) -> Self {
        let column = |(attribute, position): (Attribute, usize)| Column {
            column_type: ColumnType::declared(types[position]),
            cell_format: Arc::new(CellFormat { nulls: None, date_format: attribute.date_format.clone() }),
            attribute,
            position,
        };
        Self(attributes.into_iter().zip(positions).map(column).collect())
    }
}

pub struct ArffDecoder {
    file: Arc<ArffFile>,
    scan: Arc<Scan>,
    /// For each attribute that is needed.
    builders: Vec<Option<ColumnBuilder>>,
    rows: usize,
    word: Vec<u8>,
}

impl ArffDecoder {
    pub fn new(file: &Arc<ArffFile>, scan: &Arc<Scan>) -> Self {
        let wanted: foldhash::HashSet<_> = scan.columns.iter().collect();
        // Which rows are skipped must not depend on the columns that a query uses.
        let builder = |column: &Column| {
            (scan.skipped.is_some() || wanted.contains(&column.position))
                .then(|| ColumnBuilder::new(column.column_type, &column.cell_format, 0))
        };
        let builders = file.0.iter().map(builder).collect();
        Self { file: Arc::clone(file), scan: Arc::clone(scan), builders, rows: 0, word: Vec::new() }
    }

    fn push_row(&mut self, line: &[u8]) -> Result<(), String> {
        let (columns, row) = (&self.file.0, self.rows);
        let mut tokens = Tokens::new(line, &mut self.word);
        let mut push = |attribute: usize, value: Option<&[u8]>| {
            push_value(&columns[attribute], &mut self.builders[attribute], row, value)
        };
        let fix = |problem: String| problem + SkippedRows::HINT;
        let (mut token, mut count) = (tokens.next().map_err(fix)?, 0);
        if token == Token::Open {
            loop {
                let index = match tokens.next().map_err(fix)? {
                    Token::Close => Some(columns.len()),
                    Token::Bare => {
                        whole_number(tokens.text).filter(|index| (count..columns.len()).contains(index))
                    }
                    _ => None,
                };
                let bad_pair = || {
                    fix(format!(
                        "'{}' is not pairs of a rising index below {} and a value, in braces; fix the row",
                        excerpt(line),
                        columns.len()
                    ))
                };
                let index = index.ok_or_else(bad_pair)?;
                (count..index)
                    .try_for_each(|omitted| push(omitted, columns[omitted].attribute.omitted.as_deref()))?;
                count = index;
                if index == columns.len() {
                    break;
                }
                let token = tokens.next().map_err(fix)?;
                push(index, value(token, tokens.text).ok_or_else(bad_pair)?)?;
                count += 1;
            }
            token = tokens.next().map_err(fix)?;
        }
        while let Some(value) = value(token, tokens.text) {
            if count < columns.len() {
                push(count, value)?;
            }
            (token, count) = (tokens.next().map_err(fix)?, count + 1);
        }
        match token {
            Token::End if count == columns.len() => Ok(()),
            Token::Open if count == columns.len() => Err(fix(INSTANCE_WEIGHT.to_owned())),
            _ => Err(fix(format!(
                "expected {} values, with quotes around any that has a space, not '{}'; fix the row",
                columns.len(),
                excerpt(line)
            ))),
        }
    }
}

/// `None` if the token is no value, and `Some(None)` for a missing one.
fn value(token: Token, text: &[u8]) -> Option<Option<&[u8]>> {
    match token {
        Token::Bare if text == b"?" => Some(None),
        Token::Bare | Token::Quoted => Some(Some(text)),
        _ => None,
    }
}

fn push_value(
    column: &Column,
    builder: &mut Option<ColumnBuilder>,
    row: usize,
    value: Option<&[u8]>,
) -> Result<(), String> {
    let (Attribute { name, levels, .. }, Some(value)) = (&column.attribute, value) else { return Ok(()) };
    if levels.as_ref().is_some_and(|levels| !levels.contains(value)) {
        return Err(format!(
            "column {name}: '{}' is not among the levels that the header declares; fix the row{}",
            excerpt(value),
            SkippedRows::HINT
        ));
    }
    let Some(builder) = builder else { return Ok(()) };
    builder.resize(row + 1);
    match builder.set_text(row, value) {
        true => Ok(()),
        false => Err(column.column_type.parse_error(name, value, &column.cell_format)),
    }
}

impl Decoder for ArffDecoder {
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        _room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError> {
        let (line, taken) = first_line(text, is_last);
        if !line.is_empty() && !line.starts_with(b"%") {
            match self.push_row(line) {
                Ok(()) => self.rows += 1,
                Err(problem) => {
                    errors.push(RowError::new(0, problem));
                    self.builders.iter_mut().flatten().for_each(|builder| builder.resize(self.rows));
                }
            }
        }
        Ok(taken)
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn take_batch(&mut self) -> Result<RecordBatch> {
        let rows = std::mem::take(&mut self.rows);
        let mut built = foldhash::HashMap::<usize, ArrayRef>::default();
        for (column, builder) in self.file.0.iter().zip(&mut self.builders) {
            if let Some(builder) = builder {
                builder.resize(rows);
                built.insert(column.position, builder.finish());
            }
        }
        let wanted = self.scan.columns.iter().zip(self.scan.schema.fields());
        let arrays = wanted.map(|(column, field)| {
            built.get(column).cloned().unwrap_or_else(|| new_null_array(field.data_type(), rows))
        });
        self.scan.batch(arrays.collect(), rows)
    }
}
