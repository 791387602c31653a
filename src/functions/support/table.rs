//! Table functions that compute their rows in passes over a table.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::runtime::{JoinSet, SpawnedTask};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::execute_stream_partitioned;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt, stream};

use super::column_list::retain_included;
use super::doc::FunctionDoc;
use super::options::Options;
use super::runtime::{Runtime, named};
use super::source::Source;
use crate::error::sql_error;
use crate::provider::{Planned, forward_scan};

#[derive(Debug)]
pub struct TableFunction {
    pub doc: &'static FunctionDoc,
    /// How many arguments come before the options.
    pub arguments: usize,
    /// Checks a call. No row is read until the result is.
    pub plan: fn(&TableCall) -> Result<Computation>,
}

pub struct TableCall<'a> {
    /// As many as [`TableFunction::arguments`] says.
    pub args: &'a [Expr],
    pub options: Options,
    session: &'a dyn Session,
}

impl TableCall<'_> {
    pub fn source(&self, position: usize) -> Result<Source> {
        Source::find(self.session, &self.args[position])
    }

    /// Those of `names` that the options `include` and `exclude` leave, as they would in a column list.
    pub fn included(&self, names: &[&str]) -> Result<Vec<String>> {
        let mut kept: Vec<String> = names.iter().map(|&name| name.to_owned()).collect();
        retain_included(&self.options, &mut kept, |name| name)?;
        Ok(kept)
    }
}

/// The type of a result's column, and how to get its cell from a row.
pub enum Cell<Row> {
    Integer(fn(&Row) -> Option<i64>),
    Number(fn(&Row) -> Option<f64>),
    Text(fn(&Row) -> Option<&str>),
}

impl<Row> Cell<Row> {
    fn array(&self, rows: &[Row]) -> ArrayRef {
        match *self {
            Self::Integer(cell) => Arc::new(rows.iter().map(cell).collect::<Int64Array>()),
            Self::Number(cell) => Arc::new(rows.iter().map(cell).collect::<Float64Array>()),
            Self::Text(cell) => Arc::new(rows.iter().map(cell).collect::<StringViewArray>()),
        }
    }
}

type Run = dyn Fn(Passes) -> BoxFuture<'static, Result<Vec<ArrayRef>>> + Send + Sync;

/// The columns of a result, and how to compute them.
#[derive(Clone)]
pub struct Computation {
    schema: SchemaRef,
    run: Arc<Run>,
}

impl Computation {
    /// `run` gets its own copy of `job` each time the result is read.
    pub fn new<Job, Work>(columns: &[(&str, DataType)], job: Job, run: fn(Job, Passes) -> Work) -> Self
    where
        Job: Clone + Send + Sync + 'static,
        Work: Future<Output = Result<Vec<ArrayRef>>> + Send + 'static,
    {
        let fields = columns.iter().map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
        Self {
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            run: Arc::new(move |passes| run(job.clone(), passes).boxed()),
        }
    }

    /// Like [`Self::new`], for a `run` that gives rows.
    pub fn of_rows<Job, Row, Work>(
        columns: &'static [(&'static str, Cell<Row>)],
        job: Job,
        run: fn(Job, Passes) -> Work,
    ) -> Self
    where
        Job: Clone + Send + Sync + 'static,
        Row: 'static,
        Work: Future<Output = Result<Vec<Row>>> + Send + 'static,
    {
        let field =
            |(name, cell): &(&str, Cell<Row>)| Field::new(*name, cell.array(&[]).data_type().clone(), true);
        let arrays = move |rows: Result<Vec<Row>>| -> Result<Vec<ArrayRef>> {
            let rows = rows?;
            Ok(columns.iter().map(|(_, cell)| cell.array(&rows)).collect())
        };
        Self {
            schema: Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>())),
            run: Arc::new(move |passes| run(job.clone(), passes).map(arrays).boxed()),
        }
    }
}

/// Reads plans while a table function runs, as often as it needs.
#[derive(Clone)]
pub struct Passes {
    pub runtime: Arc<Runtime>,
    pub state: Arc<SessionState>,
}

impl Passes {
    /// One pass on all threads. Each partition gets a state from `start`, and they come back in order.
    pub async fn fold<T: Send + 'static>(
        &self,
        plan: &LogicalPlan,
        start: impl Fn() -> T,
        step: impl Fn(&mut T, &RecordBatch) -> Result<()> + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let watch = self.runtime.monitor.watch();
        let physical = self.state.create_physical_plan(plan).await?;
        let partitions = execute_stream_partitioned(physical, self.state.task_ctx())?;
        let step = Arc::new(step);
        let mut tasks = JoinSet::new();
        for (position, mut batches) in partitions.into_iter().enumerate() {
            let (step, watch, mut state) = (Arc::clone(&step), watch.clone(), start());
            tasks.spawn(async move {
                while let Some(batch) = batches.try_next().await? {
                    if watch.is_cancelled() {
                        return Err(sql_error(ctrsql_learn::Error::Cancelled));
                    }
                    step(&mut state, &batch)?;
                }
                Result::<_>::Ok((position, state))
            });
        }
        let mut states = Vec::new();
        while let Some(ended) = tasks.join_next().await {
            states.push(ended.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??);
        }
        states.sort_by_key(|(position, _)| *position);
        Ok(states.into_iter().map(|(_, state)| state).collect())
    }

    /// Runs long work on the context's own threads, where it holds up no other query.
    pub async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let runtime = Arc::clone(&self.runtime);
        let task = SpawnedTask::spawn_blocking(move || runtime.in_parallel(work));
        task.join().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }
}

#[derive(Debug)]
pub struct TableAdapter {
    pub function: &'static TableFunction,
    pub runtime: Arc<Runtime>,
}

impl TableFunctionImpl for TableAdapter {
    fn call_with_args(&self, call: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let TableFunction { doc, arguments, plan } = *self.function;
        let Some((args, written_options @ ([] | [_]))) = call.exprs().split_at_checked(arguments) else {
            return plan_err!(
                "{}: cannot take {} arguments; call it as {}",
                doc.name,
                call.exprs().len(),
                doc.syntax
            );
        };
        let options = Options::from_expr(doc, written_options.first())?;
        let call = TableCall { args, options, session: call.session() };
        let computation = plan(&call).map_err(named(doc.name))?;
        Ok(Arc::new(Table { name: doc.name, computation, runtime: Arc::clone(&self.runtime) }))
    }
}

#[derive(Clone)]
pub struct Table {
    pub name: &'static str,
    computation: Computation,
    runtime: Arc<Runtime>,
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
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
            let Some(state) = session.as_any().downcast_ref::<SessionState>() else {
                return plan_err!("{}: needs a SessionContext to read its table", self.name);
            };
            let partition = Arc::new(Partition { table: self.clone(), state: Arc::new(state.clone()) });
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
        Arc::clone(&self.computation.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}

#[derive(Debug)]
struct Partition {
    table: Table,
    state: Arc<SessionState>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.table.computation.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Table { name, computation: Computation { schema, run }, runtime } = self.table.clone();
        let passes = Passes { runtime, state: Arc::clone(&self.state) };
        let batch_size = ctx.session_config().batch_size();
        let batches = async move {
            let whole = RecordBatch::try_new(schema, run(passes).await.map_err(named(name))?)?;
            let starts = (0..whole.num_rows()).step_by(batch_size);
            let slice = move |start: usize| Ok(whole.slice(start, batch_size.min(whole.num_rows() - start)));
            Result::<_>::Ok(stream::iter(starts.map(slice)))
        };
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(self.schema()),
            stream::once(batches).try_flatten(),
        ))
    }
}
