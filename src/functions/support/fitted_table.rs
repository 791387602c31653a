//! Table functions that turn each model or encoder of a table into rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};

use super::column_list::same_name;
use super::doc::FunctionDoc;
use super::options::Options;
use super::runtime::{Runtime, named};
use super::source::Source;
use crate::provider::{Planned, forward_scan};
use crate::values::{Payload, Payloads, is_model, model_type};

/// Among a function's columns it stands for the type of a model, which is no constant.
pub const MODEL_COLUMN: DataType = DataType::Null;

#[derive(Debug)]
pub struct FittedTableFunction {
    pub doc: &'static FunctionDoc,
    /// "model" or "encoder".
    pub noun: &'static str,
    pub takes: fn(&DataType) -> bool,
    pub columns: &'static [(&'static str, DataType)],
    pub rows: fn(&Arc<Runtime>, Payload, &Options) -> Result<Vec<ArrayRef>>,
}

#[derive(Clone, Debug)]
pub struct FittedTableAdapter {
    pub function: &'static FittedTableFunction,
    pub runtime: Arc<Runtime>,
}

impl TableFunctionImpl for FittedTableAdapter {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        self.plan(&args).map_err(named(self.function.doc.name))
    }
}

impl FittedTableAdapter {
    fn plan(&self, args: &TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let FittedTableFunction { doc, noun, takes, columns, .. } = self.function;
        let (table, options) = match args.exprs() {
            [table] => (table, Options::from_expr(doc, None)?),
            [table, options] if !doc.options.is_empty() => (table, Options::from_expr(doc, Some(options))?),
            _ => return plan_err!("takes the name of one table; call it as {}", doc.syntax),
        };
        let Source { name, plan: input } = Source::find(args.session(), table)?;
        let fields = input.schema().fields();
        let mut fitted: Vec<usize> =
            (0..fields.len()).filter(|&position| takes(fields[position].data_type())).collect();
        // A model holds all that the encoder beside it could tell.
        if fitted.iter().any(|&position| is_model(fields[position].data_type())) {
            fitted.retain(|&position| is_model(fields[position].data_type()));
        }
        let [fitted] = fitted[..] else {
            return plan_err!(
                "table {name} has {} {noun} columns; give it a table or view with exactly one",
                fitted.len()
            );
        };
        let others =
            fields.iter().enumerate().filter(|(position, _)| *position != fitted).map(|(_, field)| {
                let clashes = columns.iter().any(|(own, _)| same_name(own, field.name()));
                let renamed = if clashes { format!("{name}_{}", field.name()) } else { field.name().clone() };
                field.as_ref().clone().with_name(renamed)
            });
        let own = columns.iter().map(|(name, data_type)| {
            Field::new(*name, if *data_type == MODEL_COLUMN { model_type() } else { data_type.clone() }, true)
        });
        let schema = Arc::new(Schema::new(others.chain(own).collect::<Vec<_>>()));
        Ok(Arc::new(Table { expander: Expander { adapter: self.clone(), fitted, options, schema }, input }))
    }
}

#[derive(Clone, Debug)]
struct Expander {
    adapter: FittedTableAdapter,
    fitted: usize,
    options: Options,
    schema: SchemaRef,
}

impl Expander {
    /// The rows of the fitted value in one input row, in batches of at most `batch_size`.
    fn expand(&self, input: &RecordBatch, row: usize, batch_size: usize) -> Result<Vec<RecordBatch>> {
        let Some(payload) = Payloads::new(input.column(self.fitted))?.get(row) else { return Ok(Vec::new()) };
        let own = (self.adapter.function.rows)(&self.adapter.runtime, payload, &self.options)?;
        let count = own[0].len();
        let repeats = UInt32Array::from_value(row as u32, count.min(batch_size));
        let others = input.columns().iter().enumerate().filter(|(position, _)| *position != self.fitted);
        let others: Vec<ArrayRef> =
            others.map(|(_, column)| Ok(take(column, &repeats, None)?)).collect::<Result<_>>()?;
        let batch = |start: usize| {
            let length = batch_size.min(count - start);
            let columns = others
                .iter()
                .map(|other| other.slice(0, length))
                .chain(own.iter().map(|own| own.slice(start, length)));
            Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns.collect())?)
        };
        (0..count).step_by(batch_size).map(batch).collect()
    }
}

#[derive(Debug)]
pub struct Table {
    expander: Expander,
    input: LogicalPlan,
}

impl Table {
    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move {
            let input = session.create_physical_plan(&self.input).await?;
            let partition = Arc::new(Partition { expander: self.expander.clone(), input });
            Ok(Arc::new(StreamingTableExec::try_new(
                self.schema(),
                vec![partition],
                projection,
                [],
                false,
                limit,
            )?) as _)
        })
    }
}

impl TableProvider for Table {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.expander.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}

#[derive(Debug)]
struct Partition {
    expander: Expander,
    input: Arc<dyn ExecutionPlan>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.expander.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (expander, batch_size) = (self.expander.clone(), ctx.session_config().batch_size());
        let name = expander.adapter.function.doc.name;
        let inputs = stream::iter([execute_stream(Arc::clone(&self.input), ctx)]).try_flatten();
        let rows = inputs
            .map_ok(|batch| stream::iter((0..batch.num_rows()).map(move |row| Ok((batch.clone(), row)))))
            .try_flatten();
        let expanded = rows.map(move |input: Result<(RecordBatch, usize)>| {
            let (batch, row) = input?;
            let batches = expander.expand(&batch, row, batch_size).map_err(named(name))?;
            Result::<_>::Ok(stream::iter(batches.into_iter().map(Ok)))
        });
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(self.schema()), expanded.try_flatten()))
    }
}
