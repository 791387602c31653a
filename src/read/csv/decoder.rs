//! Turns rows of delimited text into batches, a column at a time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, new_null_array};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::common::Result;

use super::hive;
use super::layout::{Layout, UNCLOSED_QUOTE};
use super::rows::Rows;
use crate::read::cells::{CellFormat, ColumnBuilder, ColumnType};
use crate::read::scan::Scan;
use crate::read::text::{Decoder, RowError};

/// The columns of a dataset.
pub struct Columns {
    pub names: Vec<String>,
    pub types: Vec<ColumnType>,
    pub cell_format: Arc<CellFormat>,
}

pub struct CsvDecoder {
    layout: Arc<Layout>,
    columns: Arc<Columns>,
    scan: Arc<Scan>,
    /// Each with its column's position in the dataset and in the file.
    builders: Vec<(usize, usize, ColumnBuilder)>,
    run: Rows,
    /// Whether to keep each row of the batch.
    is_good: Vec<bool>,
}

impl CsvDecoder {
    /// `positions` gives the position in the file of each column of the dataset.
    pub fn new(
        layout: &Arc<Layout>,
        columns: &Arc<Columns>,
        positions: &[Option<usize>],
        scan: &Arc<Scan>,
    ) -> Self {
        // Which rows are skipped must not depend on the columns that a query uses.
        let needed =
            if scan.skipped.is_some() { (0..positions.len()).collect() } else { scan.columns.clone() };
        let builder = |column: usize| {
            Some((
                column,
                positions[column]?,
                ColumnBuilder::new(columns.types[column], &columns.cell_format, scan.batch_rows()),
            ))
        };
        Self {
            layout: Arc::clone(layout),
            columns: Arc::clone(columns),
            scan: Arc::clone(scan),
            builders: needed.into_iter().filter_map(builder).collect(),
            run: Rows::default(),
            is_good: Vec::new(),
        }
    }
}

impl Decoder for CsvDecoder {
    fn decode(
        &mut self,
        text: &[u8],
        is_last: bool,
        room: usize,
        errors: &mut Vec<RowError>,
    ) -> Result<usize, RowError> {
        let taken = self.run.find(&self.layout, text, is_last, room, errors);
        if taken == 0 && is_last && !text.is_empty() {
            return Err(RowError::new(0, UNCLOSED_QUOTE));
        }
        let first = self.is_good.len();
        self.is_good.resize(first + self.run.len(), true);
        let is_bare = !self.run.has_quotes() && !self.layout.trim;
        let (mut deferred, mut scratch) = (Vec::new(), Vec::new());
        for (column, position, builder) in &mut self.builders {
            builder.extend(text, self.run.cells(*position), is_bare, &mut deferred);
            for row in deferred.drain(..) {
                let span = self.run.cell(row, *position);
                let cell = self.layout.value(&text[span.clone()], &mut scratch);
                if !builder.set(first + row, cell) && std::mem::take(&mut self.is_good[first + row]) {
                    let Columns { names, types, cell_format } = &*self.columns;
                    errors.push(RowError::new(
                        span.start,
                        types[*column].parse_error(&names[*column], cell, cell_format),
                    ));
                }
            }
            if self.layout.has_hive_nulls {
                let nulls = self
                    .run
                    .cells(*position)
                    .enumerate()
                    .filter(|(_, cell)| text[cell.clone()] == *hive::NULL);
                nulls.for_each(|(row, _)| builder.set_null(first + row));
            }
        }
        Ok(taken)
    }

    fn rows(&self) -> usize {
        self.is_good.len()
    }

    fn take_batch(&mut self) -> Result<RecordBatch> {
        let rows = self.rows();
        let mut built: Vec<Option<ArrayRef>> = vec![None; self.columns.names.len()];
        for (column, _, builder) in &mut self.builders {
            built[*column] = Some(builder.finish());
        }
        let wanted = self.scan.columns.iter().zip(self.scan.schema.fields());
        let arrays = wanted.map(|(&column, field)| {
            built[column].clone().unwrap_or_else(|| new_null_array(field.data_type(), rows))
        });
        let batch = self.scan.batch(arrays.collect(), rows)?;
        let is_good = std::mem::take(&mut self.is_good);
        Ok(if is_good.contains(&false) {
            filter_record_batch(&batch, &BooleanArray::from(is_good))?
        } else {
            batch
        })
    }
}
