//! Computes the calls over one partition that is in a file.
//!
//! Each call reads the file on its own, and gives its column as a stream. Those are then joined to the rows.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, NullArray, RecordBatch, RecordBatchOptions, UInt64Array,
};
use datafusion::arrow::compute::{cast, concat, concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Schema};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_window::rank::rank_udwf;
use datafusion::logical_expr::{WindowFrame, WindowFunctionDefinition};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::window::PlainAggregateWindowExpr;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, create_window_expr};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, InputOrderMode, WindowExpr};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::call::Call;
use super::frames::Sorted;
use super::functions::{evaluate, ntile};
use crate::operators::operator::{Batches, Task};
use crate::operators::source::source;
use crate::operators::spill::{Budget, Buffer, Buffered, Spill};

/// What a kernel needs for a row: the bounds of its frame and peers, a partial sum, and the result.
pub const WORKING_ROW_BYTES: usize = 64;

type Values = BoxStream<'static, Result<ArrayRef>>;

pub fn evaluate_spilled(task: &Task, calls: &Arc<[Call]>, rows: Buffer) -> Result<Batches> {
    let partition = Arc::new(Partition { task: task.clone(), count: rows.rows, rows: rows.finish()? });
    let columns = (0..calls.len()).map(|index| {
        let (partition, calls) = (Arc::clone(&partition), Arc::clone(calls));
        let values = stream::once(async move { partition.values(&calls[index]).await }).try_flatten();
        Column { values: values.boxed(), unread: None }
    });
    let (state, schema) = ((partition.rows.read()?, columns.collect::<Vec<_>>()), task.template.schema());
    let batches = stream::try_unfold(state, move |(mut rows, mut columns)| {
        let schema = Arc::clone(&schema);
        async move {
            let Some(batch) = rows.try_next().await? else { return Ok(None) };
            let mut arrays = batch.columns().to_vec();
            for column in &mut columns {
                arrays.push(column.take(batch.num_rows()).await?);
            }
            Ok(Some((RecordBatch::try_new(schema, arrays)?, (rows, columns))))
        }
    });
    Ok(batches.boxed())
}

/// A call's values, cut to the lengths of the file's batches.
struct Column {
    values: Values,
    unread: Option<ArrayRef>,
}

impl Column {
    async fn take(&mut self, mut count: usize) -> Result<ArrayRef> {
        let mut parts = Vec::new();
        while count > 0 {
            let values = match self.unread.take() {
                Some(values) => values,
                None => self
                    .values
                    .try_next()
                    .await?
                    .ok_or_else(|| internal_datafusion_err!("a window ended early"))?,
            };
            let taken = count.min(values.len());
            self.unread = (taken < values.len()).then(|| values.slice(taken, values.len() - taken));
            parts.push(values.slice(0, taken));
            count -= taken;
        }
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }
}

struct Partition {
    task: Task,
    rows: Buffered,
    count: usize,
}

impl Partition {
    async fn values(&self, call: &Call) -> Result<Values> {
        let (frame, count) = (call.expr.get_window_frame(), self.count);
        let plain = call.expr.as_any().downcast_ref::<PlainAggregateWindowExpr>();
        if let Some(plain) = plain.filter(|_| frame.end_bound.is_unbounded()) {
            return self.total(call, plain.get_aggregate_expr()).await;
        }
        match (call.function.as_str(), call.integer(0)) {
            ("ntile", Some(buckets @ 1..)) => {
                let bucket = move |row| ntile(row as u64, count as u64, buckets as u64);
                Ok(self.generate(move |rows| Ok(Arc::new(UInt64Array::from_iter_values(rows.map(bucket))))))
            }
            ("percent_rank", _) => {
                self.scaled(call, rank_udwf().into(), move |rank| (rank - 1.0) / (count - 1).max(1) as f64)
            }
            ("cume_dist", _) => self.scaled(call, count_udaf().into(), move |so_far| so_far / count as f64),
            // With IGNORE NULLS, DataFusion holds the rows without counting them, and searches them for each row.
            _ if call.expr.uses_bounded_memory() && !call.ignores_nulls => {
                self.streamed(Arc::clone(&call.expr))
            }
            _ => self.in_memory(call).await,
        }
    }

    fn generate(&self, values: impl Fn(Range<usize>) -> Result<ArrayRef> + Send + 'static) -> Values {
        let (count, size) = (self.count, self.task.batch_size());
        stream::iter((0..count).step_by(size))
            .map(move |start| values(start..count.min(start + size)))
            .boxed()
    }

    /// An aggregate whose frame is the whole partition.
    async fn total(&self, call: &Call, aggregate: &AggregateFunctionExpr) -> Result<Values> {
        let (mut accumulator, mut batches) = (aggregate.create_accumulator()?, self.rows.read()?);
        let budget = Budget::new(&self.task, &format!("{} over a window", call.function));
        while let Some(mut batch) = batches.try_next().await? {
            if let Some(filter) = &call.filter {
                let kept = cast(&filter.evaluate(&batch)?.into_array(batch.num_rows())?, &DataType::Boolean)?;
                batch = filter_record_batch(&batch, kept.as_boolean())?;
            }
            accumulator.update_batch(&call.expr.evaluate_args(&batch)?)?;
            budget.require(accumulator.size())?;
        }
        let total = accumulator.evaluate()?;
        Ok(self.generate(move |rows| total.to_array_of_size(rows.len())))
    }

    /// By DataFusion, which holds only the rows of the current frame.
    fn streamed(&self, expr: Arc<dyn WindowExpr>) -> Result<Values> {
        let input = source(self.task.template.children()[0].equivalence_properties(), self.rows.read()?);
        let window = BoundedWindowAggExec::try_new(vec![expr], input, InputOrderMode::Sorted, false)?;
        let batches = window.execute(0, Arc::clone(&self.task.context))?;
        Ok(batches.map_ok(|batch| Arc::clone(batch.column(batch.num_columns() - 1))).boxed())
    }

    /// `scale` of the values of `function`, over the rows up to the current row's last peer.
    fn scaled(
        &self,
        call: &Call,
        function: WindowFunctionDefinition,
        scale: impl Fn(f64) -> f64 + Send + 'static,
    ) -> Result<Values> {
        let (expr, schema) = (&call.expr, self.task.template.children()[0].schema());
        let args = if matches!(function, WindowFunctionDefinition::AggregateUDF(_)) {
            vec![lit(1)]
        } else {
            Vec::new()
        };
        // With no order all rows are peers, and a constant order says the same.
        let constant = [PhysicalSortExpr::new_default(lit(1))];
        let order = if expr.order_by().is_empty() { &constant } else { expr.order_by() };
        let (name, frame) = (expr.name().to_owned(), Arc::new(WindowFrame::new(Some(false))));
        let expr = create_window_expr(
            &function,
            name,
            &args,
            expr.partition_by(),
            order,
            frame,
            schema,
            false,
            false,
            None,
        )?;
        let scaled = self.streamed(expr)?.map(move |values| {
            let values: Float64Array =
                cast(&values?, &DataType::Float64)?.as_primitive::<Float64Type>().unary(&scale);
            Ok(Arc::new(values) as ArrayRef)
        });
        Ok(scaled.boxed())
    }

    /// Holds only the columns that the call reads.
    async fn in_memory(&self, call: &Call) -> Result<Values> {
        let order = call.expr.order_by().iter().map(|key| &key.expr);
        let read: Vec<_> =
            call.args.iter().chain(&call.filter).chain(order).flat_map(collect_columns).collect();
        let is_read = |index| read.iter().any(|column| column.index() == index);
        let input = self.task.template.children()[0].schema();
        let fields = input.fields().iter().enumerate().map(|(index, field)| {
            if is_read(index) {
                Arc::clone(field)
            } else {
                Arc::new(Field::new(field.name(), DataType::Null, true))
            }
        });
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let budget = Budget::new(
            &self.task,
            &format!("{} over a window partition of {} rows", call.function, self.count),
        );
        let (mut batches, mut narrow) =
            (self.rows.read()?, Buffer::new(Spill::new(&self.task, Arc::clone(&schema))));
        while let Some(batch) = batches.try_next().await? {
            let columns = batch.columns().iter().enumerate().map(|(index, column)| {
                if is_read(index) { Arc::clone(column) } else { Arc::new(NullArray::new(column.len())) }
            });
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            narrow.push(&RecordBatch::try_new_with_options(
                Arc::clone(&schema),
                columns.collect(),
                &options,
            )?)?;
            budget.require(narrow.bytes() + narrow.bytes().max(self.count * WORKING_ROW_BYTES))?;
        }
        let batch = narrow.spill.unpack(concat_batches(&schema, narrow.packed())?)?;
        drop(narrow);
        let values = evaluate(call, &Sorted::new(&batch, Vec::new(), &*call.expr)?)?;
        budget.require(values.get_array_memory_size())?;
        Ok(budget.hold_for(self.generate(move |rows| Ok(values.slice(rows.start, rows.len())))))
    }
}
