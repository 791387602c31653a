//! Runs a script for a Rust program, with parameters, progress and streamed rows.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{DataFusionError, Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::EmptyRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};

use super::cancel::{Cancelled, cancellable};
use super::outcome::Outcome;
use super::stack::guarded;
use super::state::Engine;
use crate::dialect::failure::user_error;
use crate::dialect::parameters::Parameters;
use crate::dialect::script::{Script, StatementText};
use crate::monitor::{Progress, ProgressListener, Watch};

impl Engine {
    /// Runs the statements in `sql`, and returns the rows of the last.
    ///
    /// A statement that is not a query, such as `CREATE`, `INSERT` or `COPY`, returns no batches.
    /// The first failure stops the script; the error's `message()` is the text to show a user.
    ///
    /// This is short for `self.sql(sql).collect()`.
    pub async fn query(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        self.sql(sql).collect().await
    }

    /// A script of one or more statements, which runs at [`Query::collect`] or [`Query::stream`].
    pub fn sql<'a>(&'a self, sql: &'a str) -> Query<'a> {
        Query {
            engine: self,
            sql,
            parameters: Vec::new(),
            listener: None,
            watch: self.monitor.watch_new_call(),
        }
    }
}

/// A script that is ready to run, made by [`Engine::sql`].
///
/// ```
/// use std::sync::Arc;
///
/// use ctrsql::{Cancelled, Engine};
/// use futures::TryStreamExt;
///
/// # #[tokio::main]
/// # async fn main() -> ctrsql::datafusion::common::Result<()> {
/// let engine = Arc::new(Engine::new()?);
/// engine.query("CREATE TABLE t AS SELECT value AS id FROM range(100000)").await?;
///
/// // Parameters, and rows one batch at a time.
/// let query = engine.sql("SELECT id FROM t WHERE id >= $first").parameter("first", 40_000);
/// let (mut batches, mut rows) = (query.stream().await?, 0);
/// while let Some(batch) = batches.try_next().await? {
///     rows += batch.num_rows();
/// }
/// assert_eq!(rows, 60_000);
///
/// // Progress, and cancellation. Any other thread could call `cancel` too.
/// let canceller = Arc::clone(&engine);
/// let query = engine.sql("SELECT sum(id + value) FROM range(1000000000000), t").on_progress(move |progress| {
///     println!("{} rows read", progress.rows_read);
///     canceller.cancel();
/// });
/// assert!(Cancelled::is_cause_of(&query.collect().await.unwrap_err()));
/// assert_eq!(engine.query("SELECT count(*) FROM t").await?.len(), 1);
/// # Ok(())
/// # }
/// ```
#[must_use = "a query runs only at collect or stream"]
pub struct Query<'a> {
    engine: &'a Engine,
    sql: &'a str,
    parameters: Vec<(String, ScalarValue)>,
    listener: Option<Arc<ProgressListener>>,
    watch: Watch,
}

impl Query<'_> {
    /// Gives `$name` a value for this query only. It wins over a variable of that name, and over `SET $name`.
    ///
    /// The value is never read as SQL. It may be NULL, a boolean, a number, text, bytes, a date, a time, a
    /// timestamp, a duration, or a list or struct of those. Whole numbers become `BIGINT` and floats `DOUBLE`, as
    /// literals do. Any other value fails the query before its first statement.
    pub fn parameter(mut self, name: impl Into<String>, value: impl Into<ScalarValue>) -> Self {
        self.parameters.push((name.into(), value.into()));
        self
    }

    /// Calls `callback` up to ten times a second while rows are read or a model is trained, and once after each
    /// statement that succeeds.
    ///
    /// It runs on the threads that do the work, one call at a time, so it should return quickly. The counts are the
    /// engine's: queries that run on one engine at the same time share them.
    pub fn on_progress(mut self, callback: impl FnMut(Progress) + Send + 'static) -> Self {
        self.listener = Some(ProgressListener::new(callback));
        self
    }

    /// Runs the script, and returns all the rows of its last statement.
    pub async fn collect(self) -> Result<Vec<RecordBatch>> {
        // One deep stack for all the batches, in place of one for each.
        guarded(Box::pin(async { self.stream().await?.try_collect().await })).await
    }

    /// Runs the script up to its last statement, and returns that statement's rows as they are computed.
    ///
    /// The rows need not fit in memory. The stream ends at its first error, and dropping it ends the query. If the
    /// last statement is not a query, it has already run, and the stream has no columns and no rows.
    pub async fn stream(self) -> Result<SendableRecordBatchStream> {
        let Self { engine, sql, parameters, listener, watch } = self;
        let mut parameters = Parameters::new(parameters)?;
        listener.iter().for_each(|listener| engine.monitor.listen(listener));
        let mut rows = no_rows();
        let script: Arc<str> = sql.into();
        for (index, text) in Script::new(sql).enumerate() {
            while rows.try_next().await?.is_some() {}
            let script = (index > 0).then(|| Arc::clone(&script));
            let statement =
                RunningStatement { text, script, watch: watch.clone(), listener: listener.clone() };
            engine.monitor.begin_statement(index);
            // Boxed, since each future that wraps this large one would hold a copy of it on the stack.
            let run = Box::pin(engine.run(&statement.text, &mut parameters));
            rows = match statement.step(run).await? {
                Outcome::Rows(rows) | Outcome::Plan(rows) => statement.into_stream(rows),
                Outcome::Changed(_) | Outcome::Done => {
                    statement.finish();
                    no_rows()
                }
            };
        }
        for name in parameters.unused() {
            engine.monitor.warn(&format!("the parameter {name} was given, but no statement uses ${name}"));
        }
        Ok(rows)
    }
}

impl fmt::Debug for Query<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("sql", &self.sql).finish_non_exhaustive()
    }
}

fn no_rows() -> SendableRecordBatchStream {
    Box::pin(EmptyRecordBatchStream::new(Arc::new(Schema::empty())))
}

struct RunningStatement {
    text: StatementText,
    /// Set after the first statement, so that an error gives its line.
    script: Option<Arc<str>>,
    watch: Watch,
    listener: Option<Arc<ProgressListener>>,
}

impl RunningStatement {
    async fn step<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        cancellable(&self.watch, work).await.map_err(|error| match Cancelled::is_cause_of(&error) {
            true => error,
            false => user_error(&error, &self.text, self.script.as_deref()),
        })
    }

    fn finish(&self) {
        self.listener.iter().for_each(|listener| listener.call(&self.watch.monitor));
    }

    fn into_stream(self, rows: SendableRecordBatchStream) -> SendableRecordBatchStream {
        let schema = rows.schema();
        let batches = stream::try_unfold((self, rows), |(statement, mut rows)| async move {
            let batch = statement.step(rows.try_next()).await?;
            if batch.is_none() {
                statement.finish();
            }
            Ok::<_, DataFusionError>(batch.map(|batch| (batch, (statement, rows))))
        });
        Box::pin(RecordBatchStreamAdapter::new(schema, batches))
    }
}
