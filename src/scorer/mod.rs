//! A query over the table `request`, planned once and then run on each batch of requests.

mod clock;
mod compile;
mod dry_run;
mod json;
mod lookup;
mod model_request;
mod per_row_plan;
mod request;
mod request_error;
mod row_by_row;
mod rows;
mod step;

use std::fmt;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_err, plan_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;

use crate::dialect::failure::user_error;
use crate::dialect::integer_division;
use crate::dialect::script::{Script, StatementText};
use crate::engine::{Engine, guarded, guarded_within};
use crate::model::Model;
use compile::Compiler;
pub use json::Answer;
use json::Decoder;
#[cfg(feature = "serve")]
pub use model_request::{converts, is_required};
use request::Request;
#[cfg(feature = "serve")]
pub use request_error::ErrorKind;
pub use request_error::RequestError;
use rows::{Rows, batch_of, take_rows};
use step::Step;

/// A scoring query that is planned once, for programs that score requests without HTTP.
///
/// Its script is the one that `ctrsql serve` takes: it declares a table `request`, or loads one model whose
/// columns make that table, and ends with a query over it. Whatever does not depend on `request` is computed at the start. Threads may share
/// a scorer.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> ctrsql::datafusion::common::Result<()> {
/// let script = "
///     CREATE TABLE m AS SELECT logreg_train(hash_features(site), click, {l2: 0}) AS model
///     FROM (VALUES ('a', 0), ('a', 1), ('b', 0), ('b', 1), ('b', 1), ('b', 1)) AS t(site, click);
///     CREATE TABLE request (site VARCHAR);
///     SELECT round(logreg_predict(model, hash_features(site)), 3) AS p FROM request, m";
/// let scorer = ctrsql::Scorer::new(ctrsql::Engine::new()?, script).await?;
/// assert_eq!(scorer.score_json(r#"{"site": "b"}"#).await?, r#"{"p":0.75}"#);
/// # Ok(())
/// # }
/// ```
pub struct Scorer {
    request: Request,
    decoder: Decoder,
    query: Step,
    stack_bytes: usize,
    _tables: MemoryReservation,
}

impl Scorer {
    /// Runs `script`, and prepares its last statement.
    ///
    /// It fails if the query does not fit its model, or if the answer for a row could depend on other rows.
    pub async fn new(engine: Engine, script: &str) -> Result<Self> {
        let query = Script::new(script).last();
        let query = query.ok_or_else(|| plan_datafusion_err!("the script is empty; end it with a query"))?;
        engine.query(&script[..query.offset]).await?;
        guarded(Self::prepare(&engine, &query))
            .await
            .map_err(|error| user_error(&error, &query, Some(script)))
    }

    /// Serves `model` with no script, as `ctrsql serve MODEL` does.
    ///
    /// A request's keys are the model's columns, and other keys are ignored. The answer's key is
    /// `probability`, or `prediction` for a model that gives no probability.
    pub async fn from_model(engine: Engine, model: &Model) -> Result<Self> {
        guarded(Self::prepare_model(&engine, model)).await
    }

    /// Call it within [`guarded`].
    pub(crate) async fn prepare_model(engine: &Engine, model: &Model) -> Result<Self> {
        let table = RecordBatch::try_from_iter([("model", model.to_scalar().to_array()?)])?;
        engine.context().register_batch("served_model", table)?;
        request::declare(engine, model, true)?;
        let answers: &[(&str, &str)] = match (model.classes(), model.predicts_probability()) {
            (Some(_), true) => &[("predict_class", "class"), ("class_probabilities", "probabilities")],
            (Some(_), false) => &[("predict_class", "class")],
            (None, true) => &[("predict", "probability")],
            (None, false) => &[("predict", "prediction")],
        };
        let item =
            |(function, key): &(&str, &str)| format!("{function}(served_model.model, request.*) AS {key}");
        let sql = format!(
            "SELECT {} FROM request, served_model",
            answers.iter().map(item).collect::<Vec<_>>().join(", ")
        );
        let query = Script::new(&sql).last().ok_or_else(|| plan_datafusion_err!("the query is empty"))?;
        Self::prepare(engine, &query).await
    }

    /// Call it within [`guarded`]. It takes the table `request` away from `engine`.
    pub(crate) async fn prepare(engine: &Engine, query: &StatementText) -> Result<Self> {
        let statement = engine.parse_query(query)?;
        let (request, examples) = Request::replace_with_placeholder(engine, &query.text).await?;
        let decoder = Decoder::new(&request.declared)?;
        let mut compiler = Compiler::new(engine);
        let plan = engine.plan(statement).await?;
        integer_division::warnings(&plan)?.iter().for_each(|warning| engine.monitor().warn(warning));
        let query = compiler.query(plan).await?;
        json::check_answer(&query.schema)?;
        dry_run::check_models(&query, &examples)?;

        let stack_bytes = compiler.stack_bytes();
        let scorer = Self { request, decoder, query, stack_bytes, _tables: compiler.finish() };
        let mut faults = Vec::new();
        for example in &examples {
            match scorer.answer(example).await {
                Ok(_) => return Ok(scorer),
                Err(fault) => faults.push(fault),
            }
        }
        faults.pop().map_or(Ok(scorer), |fault| Err(dry_run::failed_on_every_example(&fault)))
    }

    /// The columns of `request`.
    pub fn request_schema(&self) -> &SchemaRef {
        &self.request.declared
    }

    /// The columns of the query.
    pub fn answer_schema(&self) -> &SchemaRef {
        &self.query.schema
    }

    /// One answer for each row, in order. A row that the query drops is answered with NULLs.
    ///
    /// Columns are matched to those of `request` by name, in any order and letter case, and a missing
    /// one is NULL. An error names the first row that fails, counted from 0.
    pub async fn score(&self, requests: &RecordBatch) -> Result<RecordBatch> {
        Ok(self.answer_or_find_bad_row(&self.request.conform(requests)?).await?)
    }

    /// Answers a JSON object with an object, or an array of objects with an array, as `POST /predict` does.
    pub async fn score_json(&self, request: &str) -> Result<String> {
        let answers = self.answer_json(&[request.as_bytes()]).await?;
        Ok(answers.iter().map(|answer| String::from_utf8_lossy(&answer.json)).collect())
    }

    /// Scores several bodies as one batch. An error says where the fault is only when there is one body.
    pub(crate) async fn answer_json(&self, bodies: &[&[u8]]) -> Result<Vec<Answer>, RequestError> {
        let (columns, shapes) = self.decoder.decode(bodies)?;
        let requests = batch_of(&self.request.schema, columns, shapes.iter().map(|shape| shape.rows).sum())?;
        let answers = self.answer_or_find_bad_row(&requests).await?;
        json::encode(answers, &shapes)
    }

    /// Finds the row that fails by halving the batch.
    async fn answer_or_find_bad_row(&self, requests: &RecordBatch) -> Result<RecordBatch, RequestError> {
        self.request.check_not_null(requests)?;
        let error = match self.answer(requests).await {
            Ok(answers) => return Ok(answers),
            Err(error) => error,
        };
        let (mut first, mut rows) = (0, requests.num_rows());
        while rows > 1 {
            let half = rows / 2;
            (first, rows) = match self.answer(&requests.slice(first, half)).await {
                Ok(_) => (first + half, rows - half),
                Err(_) => (first, half),
            };
        }
        Err(match self.answer(&requests.slice(first, rows)).await {
            Ok(_) => error.into(),
            Err(error) => RequestError { row: Some(first), ..error.into() },
        })
    }

    async fn answer(&self, requests: &RecordBatch) -> Result<RecordBatch> {
        let Rows { batch, request_rows } = guarded_within(self.stack_bytes, self.query.run(requests)).await?;
        if let Some(repeats) = request_rows.chunk_by(|a, b| a == b).find(|run| run.len() > 1) {
            return exec_err!(
                "the query gives {} rows for one request row, which can have only one answer; \
                 keep one model, and make the keys of each joined table unique",
                repeats.len()
            );
        }
        if request_rows.len() == requests.num_rows() {
            return Ok(batch);
        }
        let mut positions = vec![None; requests.num_rows()];
        (0u32..)
            .zip(request_rows)
            .for_each(|(position, request_row)| positions[request_row as usize] = Some(position));
        batch_of(&self.query.schema, take_rows(&batch, &UInt32Array::from(positions))?, requests.num_rows())
    }

    /// Whether some step is planned anew for each row.
    #[cfg(feature = "serve")]
    pub(crate) fn is_slow(&self) -> bool {
        self.query.is_slow()
    }
}

impl fmt::Debug for Scorer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scorer").finish_non_exhaustive()
    }
}
