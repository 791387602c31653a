use std::ops::Range;
use std::sync::Arc;

use ctrsql_learn::synthetic::{Impression, LevelFormat, Log, Shape};
use datafusion::arrow::array::{ArrayRef, Int64Builder, RecordBatch, StringViewBuilder};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::support::arguments::spell;
use super::support::binding::constant;
use super::support::doc::{FunctionDoc, Section, option};
use super::support::options::Options;
use crate::provider::{Planned, forward_scan};

pub static DOC: FunctionDoc = FunctionDoc {
    name: "synthetic_clicks",
    section: Section::Reading,
    syntax: "synthetic_clicks(rows [, options])",
    description: "A synthetic click log with skewed levels, missing values, and planted effects and interactions. The \
        effects are the same for every seed, so one seed can train and another test.",
    options: &[
        option("shape", "'avazu'", "whose columns it has: `'avazu'` or `'criteo'`"),
        option("seed", "0", "another seed gives other rows"),
    ],
    example: "SELECT count(*) AS rows, avg(click) AS rate, count(DISTINCT site_id) AS sites FROM synthetic_clicks(1000);",
};

/// A log of up to this many rows is one partition, and so comes in order.
const ROWS_PER_PARTITION: u64 = 65_536;

#[derive(Debug)]
pub struct SyntheticClicks;

impl TableFunctionImpl for SyntheticClicks {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (rows, options) = match args.exprs() {
            [rows] => (rows, None),
            [rows, options] => (rows, Some(options)),
            other => {
                return plan_err!(
                    "{}: cannot take {} arguments; call it as {}",
                    DOC.name,
                    other.len(),
                    DOC.syntax
                );
            }
        };
        let count =
            constant(rows)?.and_then(|count| u64::try_from(i64::try_from(count.as_integer()?).ok()?).ok());
        let Some(rows) = count else {
            return plan_err!("{}: rows must be a whole number of 0 or more, not {}", DOC.name, spell(rows));
        };
        let options = Options::from_expr(&DOC, options)?.or_default();
        let is_criteo = options.choice("shape", &[("avazu", false), ("criteo", true)])?;
        let seed = options.integer("seed", i64::MIN..=i64::MAX)?.cast_unsigned();
        Ok(Arc::new(SyntheticLog { is_criteo, rows, seed }))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SyntheticLog {
    is_criteo: bool,
    rows: u64,
    seed: u64,
}

impl SyntheticLog {
    fn log(&self) -> Log {
        Log::new(if self.is_criteo { Shape::Criteo } else { Shape::Avazu }, self.rows, self.seed)
    }

    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        let (log, rows) = (Arc::new(self.log()), self.rows);
        let schema = schema(&log);
        let partitions =
            rows.div_ceil(ROWS_PER_PARTITION).clamp(1, session.config().target_partitions() as u64);
        let share = rows.div_ceil(partitions);
        let partition = |index: u64| {
            let rows = index * share..rows.min((index + 1) * share);
            Arc::new(Partition { log: Arc::clone(&log), schema: Arc::clone(&schema), rows })
                as Arc<dyn PartitionStream>
        };
        let partitions = (0..partitions).map(partition).collect();
        let plan = StreamingTableExec::try_new(Arc::clone(&schema), partitions, projection, [], false, limit);
        Box::pin(std::future::ready(plan.map(|plan| Arc::new(plan) as _)))
    }
}

impl TableProvider for SyntheticLog {
    fn schema(&self) -> SchemaRef {
        schema(&self.log())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}

fn schema(log: &Log) -> SchemaRef {
    let leading: &[_] = match log.shape {
        Shape::Avazu => &[("id", DataType::Utf8View), ("click", DataType::Int64), ("hour", DataType::Int64)],
        Shape::Criteo => &[("label", DataType::Int64)],
    };
    let features = log.columns.iter().map(|column| match column.format {
        LevelFormat::Hex => (column.name.as_str(), DataType::Utf8View),
        _ => (column.name.as_str(), DataType::Int64),
    });
    let fields =
        leading.iter().cloned().chain(features).map(|(name, data_type)| Field::new(name, data_type, true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

#[derive(Debug)]
struct Partition {
    log: Arc<Log>,
    schema: SchemaRef,
    rows: Range<u64>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (log, schema, end) = (Arc::clone(&self.log), Arc::clone(&self.schema), self.rows.end);
        let batch_size = ctx.session_config().batch_size();
        let batches = futures::stream::iter(self.rows.clone().step_by(batch_size)).map(move |start| {
            Ok(RecordBatch::try_new(
                Arc::clone(&schema),
                columns(&log, start..end.min(start + batch_size as u64)),
            )?)
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}

fn columns(log: &Log, numbers: Range<u64>) -> Vec<ArrayRef> {
    let count = (numbers.end - numbers.start) as usize;
    let mut ids = StringViewBuilder::new();
    let [mut clicks, mut hours] = [(); 2].map(|()| Int64Builder::with_capacity(count));
    let mut features: Vec<_> = log.columns.iter().map(|_| Int64Builder::with_capacity(count)).collect();
    let mut row = Impression::default();
    for number in numbers {
        log.fill(number, &mut row);
        clicks.append_value(row.clicked.into());
        if log.shape == Shape::Avazu {
            ids.append_value(itoa::Buffer::new().format(row.id));
            hours.append_value(row.hour);
        }
        for (index, (values, level)) in features.iter_mut().zip(&row.levels).enumerate() {
            values.append_option(level.map(|level| log.value(index, level)));
        }
    }
    let mut columns: Vec<ArrayRef> = match log.shape {
        Shape::Avazu => vec![Arc::new(ids.finish()), Arc::new(clicks.finish()), Arc::new(hours.finish())],
        Shape::Criteo => vec![Arc::new(clicks.finish())],
    };
    for (column, values) in log.columns.iter().zip(features.iter_mut().map(Int64Builder::finish)) {
        let LevelFormat::Hex = column.format else {
            columns.push(Arc::new(values));
            continue;
        };
        let mut texts = StringViewBuilder::with_capacity(count);
        for value in &values {
            let digits = value.map(|value| {
                std::array::from_fn::<u8, 8, _>(|index| {
                    b"0123456789abcdef"[(value >> (28 - 4 * index)) as usize & 15]
                })
            });
            texts.append_option(digits.as_ref().and_then(|digits| str::from_utf8(digits).ok()));
        }
        columns.push(Arc::new(texts.finish()));
    }
    columns
}
