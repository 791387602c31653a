//! What the Python package needs beyond the public API. It may change in any release.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DataFusionError, Result, ScalarValue};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::charts::{Chart, svg};
use crate::cli::output::charts::captioned;
use crate::cli::report::table::Table;
use crate::dialect::failure::user_error;
use crate::dialect::message::user_message;
use crate::dialect::parameters::Parameters;
use crate::dialect::script::{self, StatementText, offset_of, tokenize};
use crate::engine::{self, Cancelled, Engine, Outcome, Prepared, cancellable};
use crate::monitor::Progress;
use crate::values::{Vectors, WrittenLayout};
use crate::{read, values};

pub use crate::charts::is_chart;
pub use crate::cli::output::as_text;
pub use crate::cli::progress::line as progress_line;
pub use crate::cli::resources::memory_limit;
pub use crate::read::catching_panics;
pub use crate::values::{is_model, is_vector};

/// A thread with this much stack runs any statement.
pub const STACK_BYTES: usize = engine::STACK_BYTES;

/// One statement of a script.
#[derive(Clone)]
pub struct Statement {
    text: StatementText,
    /// Set after the first statement, so that an error gives its line.
    script: Option<Arc<str>>,
}

pub enum Answer {
    /// It is planned, and has not started.
    Query(Arc<dyn ExecutionPlan>, Arc<TaskContext>),
    Rows(SendableRecordBatchStream),
    /// The rows of an `EXPLAIN`.
    Plan(SendableRecordBatchStream),
    Done,
}

impl Statement {
    pub fn split(sql: &str) -> Vec<Self> {
        let script: Arc<str> = sql.into();
        let statement = |(index, text)| Self { text, script: (index > 0).then(|| Arc::clone(&script)) };
        script::Script::new(sql).enumerate().map(statement).collect()
    }

    /// Runs it, or only plans it if it is a query. Also returns the names of the parameters that it does not use.
    pub async fn prepare(
        &self,
        engine: &Engine,
        parameters: Vec<(String, ScalarValue)>,
    ) -> Result<(Answer, Vec<String>)> {
        let mut parameters = Parameters::new(parameters)?;
        let answer = match Box::pin(engine.prepare(&self.text, &mut parameters)).await? {
            Prepared::Query(plan, context) => Answer::Query(plan, context),
            Prepared::Ran(Outcome::Rows(rows)) => Answer::Rows(rows),
            Prepared::Ran(Outcome::Plan(rows)) => Answer::Plan(rows),
            Prepared::Ran(Outcome::Changed(_) | Outcome::Done) => Answer::Done,
        };
        Ok((answer, parameters.unused().map(str::to_owned).collect()))
    }

    /// `error` in a user's words.
    pub fn explain(&self, error: DataFusionError) -> DataFusionError {
        match Cancelled::is_cause_of(&error) {
            true => error,
            false => user_error(&error, &self.text, self.script.as_deref()),
        }
    }
}

/// Renames each `?` and `$1` to `$_1` and so on, and returns the highest number.
pub fn name_positions(sql: &str) -> (String, usize) {
    let (mut named, mut copied, mut marks, mut highest) = (String::new(), 0, 0, 0);
    for token in tokenize(sql).0 {
        let (position, length) = match &token.token {
            Token::Question => (None, 1),
            Token::Placeholder(text) if text == "?" => (None, 1),
            Token::Placeholder(text) if let Ok(position) = text[1..].parse() => (Some(position), text.len()),
            _ => continue,
        };
        marks += usize::from(position.is_none());
        let (position, start) = (position.unwrap_or(marks), offset_of(sql, token.span.start));
        named += &format!("{}$_{position} ", &sql[copied..start]);
        (copied, highest) = (start + length, highest.max(position));
    }
    (named + &sql[copied..], highest)
}

/// Runs `work` on a deep enough stack, until it ends or [`Engine::cancel`] is called after this.
pub fn until_cancelled<T, Work: Future<Output = Result<T>>>(
    engine: &Engine,
    work: Work,
) -> impl Future<Output = Result<T>> + use<T, Work> {
    let watch = engine.monitor().watch_new_call();
    async move { cancellable(&watch, work).await }
}

pub fn reset_progress(engine: &Engine) {
    engine.monitor().begin_statement(0);
}

pub fn progress(engine: &Engine) -> Progress {
    engine.monitor().progress()
}

/// Makes a table that reads `batches` in place, and returns its name in the catalog.
pub async fn register(
    engine: &Engine,
    name: &str,
    schema: &Schema,
    batches: &[RecordBatch],
    is_lent: bool,
) -> Result<String> {
    engine.put_batches(name, schema, batches, is_lent).await
}

/// `array` with the type that it has in a registered table.
pub fn as_registered(array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    read::convert(array, array.data_type(), &read::table_type(field))
}

/// Whether `plan` reads a table, each partition the next range of its rows.
pub fn is_table_scan(plan: &dyn ExecutionPlan) -> bool {
    engine::is_table_scan(plan)
}

pub fn message(error: &DataFusionError) -> String {
    user_message(error)
}

/// `rows` as the table that a report shows.
pub fn as_html(rows: &RecordBatch) -> Result<String> {
    let mut table = Table::new(rows.schema_ref());
    table.add(rows)?;
    Ok(table.html())
}

/// The caption of each chart in `rows`, and its SVG unless it is NULL.
pub fn pictures(rows: &RecordBatch) -> Result<Vec<(String, Option<String>)>> {
    let charts = (0..rows.num_rows()).map(|row| captioned(rows, row)).collect::<Result<Vec<_>>>()?;
    let draw = |chart: Chart| svg::draw(&chart, svg::USUAL_WIDTH);
    Ok(charts.into_iter().flatten().map(|(caption, chart)| (caption, chart.map(draw))).collect())
}

/// Refuses damaged vectors, and returns the sizes that the others have.
pub fn vector_sizes(vectors: &dyn Array) -> Result<Vec<u32>> {
    Ok(Vectors::new(vectors)?.layouts().iter().map(|layout| layout.size).collect())
}

/// Gives vectors the layout that `sparse_vector` would.
pub fn with_bare_layout(vectors: &dyn Array, size: u32) -> Result<ArrayRef> {
    values::with_layout(vectors, &WrittenLayout::bare(size))
}

pub fn vector_type() -> DataType {
    values::vector_type()
}
