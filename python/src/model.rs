//! A model that scores with no engine.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;

use ctrsql::bindings::{STACK_BYTES, as_registered};
use ctrsql::datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, RecordBatchOptions};
use ctrsql::datafusion::arrow::datatypes::{Field, Float64Type, Schema};
use ctrsql::datafusion::common::Result;
use pyo3::prelude::*;

use crate::array::Array;
use crate::engine::{TICK, cores};
use crate::errors::{checked, input_error, without_panic};
use crate::fork::{self, Busy};
use crate::table::Table;

/// Rows that are scored at a time. Even a large network takes well under a second for them.
const PART_ROWS: usize = 2048;

#[pyclass(frozen, module = "ctrsql._native")]
pub struct Model(ctrsql::Model);

/// `batch` in the types that it would have as a table, so that a score is the one that SQL gives.
fn as_table(batch: &RecordBatch) -> Result<RecordBatch> {
    let named = batch.schema_ref().fields().iter().zip(batch.columns());
    let columns =
        named.clone().map(|(field, column)| as_registered(column, field)).collect::<Result<Vec<_>>>()?;
    let fields = named
        .zip(&columns)
        .map(|((field, _), column)| Field::new(field.name(), column.data_type().clone(), true));
    let (schema, rows) = (Schema::new(fields.collect::<Vec<_>>()), Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::new(schema),
        columns,
        &RecordBatchOptions::new().with_row_count(rows),
    )?)
}

/// Applies `work` to the parts of `table`, and returns the answers in order.
fn map_parts(
    py: Python<'_>,
    table: &Table,
    threads: Option<usize>,
    work: impl Fn(&RecordBatch) -> Result<ArrayRef> + Sync,
) -> PyResult<Vec<Array>> {
    let (_busy, mut parts) = (Busy::new(py)?, Vec::new());
    for batch in &table.batches {
        let starts = (0..batch.num_rows()).step_by(PART_ROWS);
        parts.extend(starts.map(|start| batch.slice(start, PART_ROWS.min(batch.num_rows() - start))));
    }
    let apply = |part: &RecordBatch| without_panic(|| work(&as_table(part)?)).map(Array::new);
    if parts.len() < 2 {
        let part = parts.pop().unwrap_or_else(|| RecordBatch::new_empty(Arc::clone(&table.schema)));
        return Ok(vec![py.detach(|| apply(&part)).map_err(input_error)?]);
    }
    let (next, (sender, receiver)) = (AtomicUsize::new(0), mpsc::channel());
    let take_parts = |sender: mpsc::Sender<_>| {
        fork::prepare_thread();
        let indices =
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&index| index < parts.len());
        // Sending fails once the caller has given up.
        drop(indices.map(|index| (index, apply(&parts[index]))).try_for_each(|answer| sender.send(answer)));
    };
    py.detach(|| {
        thread::scope(|scope| {
            let (receiver, mut answers) = (receiver, Vec::with_capacity(parts.len()));
            for sender in vec![sender; threads.unwrap_or_else(cores).clamp(1, parts.len())] {
                thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || take_parts(sender))?;
            }
            let mut checked_at = std::time::Instant::now();
            for (index, answer) in receiver {
                answers.push((index, answer.map_err(input_error)?));
                if checked_at.elapsed() >= TICK {
                    Python::attach(|py| py.check_signals())?;
                    checked_at = std::time::Instant::now();
                }
            }
            answers.sort_by_key(|(index, _)| *index);
            Ok(answers.into_iter().map(|(_, answer)| answer).collect())
        })
    })
}

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python<'_>, models: &Array, row: usize) -> PyResult<Self> {
        let _busy = Busy::new(py)?;
        py.detach(|| checked(|| ctrsql::Model::from_array(&models.values, row))).map(Self)
    }

    fn value(&self) -> PyResult<Array> {
        checked(|| self.0.to_scalar().to_array()).map(Array::new)
    }

    #[getter]
    fn kind(&self) -> &str {
        self.0.kind()
    }

    #[getter]
    fn predicts_probability(&self) -> bool {
        self.0.predicts_probability()
    }

    #[getter]
    fn classes(&self) -> Option<Vec<String>> {
        self.0.classes().map(<[String]>::to_vec)
    }

    fn columns(&self) -> PyResult<Vec<String>> {
        checked(|| self.0.columns())
    }

    fn column_roles(&self) -> PyResult<Table> {
        checked(|| self.0.column_roles()).map(Table::from)
    }

    fn weights(&self) -> PyResult<Table> {
        checked(|| self.0.weights()).map(Table::from)
    }

    fn feature_importance(&self) -> PyResult<Table> {
        checked(|| self.0.feature_importance()).map(Table::from)
    }

    fn predict(&self, py: Python<'_>, table: &Table, threads: Option<usize>) -> PyResult<Vec<Array>> {
        map_parts(py, table, threads, |part| Ok(Arc::new(self.0.predict(part)?)))
    }

    fn predict_vectors(&self, py: Python<'_>, table: &Table, threads: Option<usize>) -> PyResult<Vec<Array>> {
        map_parts(py, table, threads, |part| Ok(Arc::new(self.0.predict_vectors(part.column(0))?)))
    }

    fn predict_class(&self, py: Python<'_>, table: &Table, threads: Option<usize>) -> PyResult<Vec<Array>> {
        map_parts(py, table, threads, |part| Ok(Arc::new(self.0.predict_class(part)?)))
    }

    /// Each row's probabilities in turn. Those of a vector that is NULL are NaN.
    fn class_probabilities(
        &self,
        py: Python<'_>,
        table: &Table,
        threads: Option<usize>,
    ) -> PyResult<Vec<Array>> {
        let classes = self.0.classes().map_or(0, <[String]>::len);
        map_parts(py, table, threads, |part| {
            let lists = self.0.class_probabilities(part)?;
            let listed = lists.values().as_struct().column(1).as_primitive::<Float64Type>().values();
            let mut numbers = Vec::with_capacity(part.num_rows() * classes);
            for (row, span) in lists.offsets().windows(2).enumerate() {
                numbers.extend_from_slice(&listed[span[0] as usize..span[1] as usize]);
                numbers.resize((row + 1) * classes, f64::NAN);
            }
            Ok(Arc::new(Float64Array::from(numbers)))
        })
    }

    fn contributions(&self, py: Python<'_>, table: &Table, top: Option<usize>) -> PyResult<Vec<Array>> {
        map_parts(py, table, None, |part| Ok(Arc::new(self.0.contributions(part, top)?)))
    }
}
