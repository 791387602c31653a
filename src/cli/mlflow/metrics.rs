//! The numbers of one-row results, as MLflow's metrics.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::cli::report::table::members;

/// In characters.
const MAX_KEY: usize = 250;

#[derive(Clone, Default)]
pub struct Metrics(Arc<Mutex<Gathered>>);

#[derive(Default)]
struct Gathered {
    metrics: Vec<Value>,
    /// The next step of each key.
    steps: foldhash::HashMap<String, u64>,
}

impl Metrics {
    /// The same rows. If they end without an error after just one, its numbers are kept.
    pub fn listen(&self, rows: SendableRecordBatchStream) -> SendableRecordBatchStream {
        let schema = rows.schema();
        let batches = stream::try_unfold(
            (self.clone(), rows, 0, None),
            |(metrics, mut rows, count, only)| async move {
                let Some(batch) = rows.try_next().await? else {
                    Option::iter(&only).filter(|_| count == 1).for_each(|row| metrics.add_row(row));
                    return Ok::<_, DataFusionError>(None);
                };
                let only = if batch.num_rows() == 1 { Some(batch.clone()) } else { only };
                let count = count + batch.num_rows();
                Ok(Some((batch, (metrics, rows, count, only))))
            },
        );
        Box::pin(RecordBatchStreamAdapter::new(schema, batches.fuse()))
    }

    pub fn take(&self) -> Vec<Value> {
        std::mem::take(&mut self.0.lock().metrics)
    }

    fn add_row(&self, row: &RecordBatch) {
        for (field, column) in row.schema_ref().fields().iter().zip(row.columns()) {
            // As in a report, a struct that is the whole result gives its fields their own names.
            let is_alone = row.num_columns() == 1 && members(field.data_type()).is_some();
            self.add(if is_alone { "" } else { field.name() }, column);
        }
    }

    fn add(&self, name: &str, cell: &ArrayRef) {
        if cell.is_null(0) {
            return;
        }
        if let Some(fields) = members(cell.data_type()) {
            for (field, member) in fields.iter().zip(cell.as_struct().columns()) {
                self.add(&format!("{name}.{}", field.name()), member);
            }
        } else if cell.data_type().is_numeric()
            && let Ok(number) = cast(cell, &DataType::Float64)
        {
            // Protocol Buffers' spellings of what JSON has no number for.
            let value = match number.as_primitive::<Float64Type>().value(0) {
                f64::INFINITY => json!("Infinity"),
                f64::NEG_INFINITY => json!("-Infinity"),
                value if value.is_nan() => json!("NaN"),
                value => json!(value),
            };
            let (key, gathered) = (key(name), &mut *self.0.lock());
            let step = gathered.steps.entry(key.clone()).or_default();
            gathered.metrics.push(json!({"key": key, "value": value, "step": *step, "timestamp": now()}));
            *step += 1;
        }
    }
}

/// `name` in the characters that MLflow allows on every system, and in a form that it does not take for a path.
pub fn key(name: &str) -> String {
    let is_allowed = |c: char| c.is_alphanumeric() || "_-. ".contains(c);
    let parts: Vec<_> = name.split(|c| !is_allowed(c)).filter(|part| !part.is_empty()).collect();
    let key: String = parts.join("_").trim_start_matches('.').chars().take(MAX_KEY).collect();
    if key.is_empty() { "_".to_owned() } else { key }
}

/// In milliseconds since 1970.
pub fn now() -> i64 {
    chrono::Utc::now().timestamp_millis()
}
