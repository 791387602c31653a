//! The rows of a statement, which are computed as they are read.

use std::sync::{Arc, Mutex};

use ctrsql::bindings::{Answer, Statement};
use ctrsql::datafusion::arrow::datatypes::SchemaRef;
use futures::TryStreamExt;
use pyo3::prelude::*;

use crate::engine::{Engine, Session, Workers, lock};
use crate::errors::{exception, query_error};
use crate::fork::{Busy, Owned};
use crate::order;
use crate::table::Table;

struct Unread {
    answer: Answer,
    /// Set once it has started, since its tasks go on between reads.
    _running: Option<(Busy, Arc<Workers>)>,
}

#[pyclass(frozen, module = "ctrsql._native")]
pub struct Rows {
    unread: Owned<Mutex<Option<Unread>>>,
    statement: Statement,
    schema: SchemaRef,
    cancellations_at_start: u64,
    #[pyo3(get)]
    is_plan: bool,
    #[pyo3(get)]
    is_query: bool,
}

impl Rows {
    pub fn new(
        py: Python<'_>,
        session: &Session,
        statement: &Statement,
        answer: Answer,
    ) -> PyResult<Option<Self>> {
        let (schema, running) = match &answer {
            Answer::Query(plan, _) => (plan.schema(), None),
            Answer::Rows(rows) | Answer::Plan(rows) => {
                (rows.schema(), Some((Busy::new(py)?, session.workers()?)))
            }
            Answer::Done => return Ok(None),
        };
        Ok(Some(Self {
            is_plan: matches!(answer, Answer::Plan(_)),
            is_query: matches!(answer, Answer::Query(..)),
            unread: Owned::new(Mutex::new(Some(Unread { answer, _running: running }))),
            statement: statement.clone(),
            schema,
            cancellations_at_start: session.cancellations(),
        }))
    }
}

#[pymethods]
impl Rows {
    fn empty(&self) -> Table {
        Table { schema: Arc::clone(&self.schema), batches: Vec::new() }
    }

    fn was_cancelled(&self, engine: &Engine) -> PyResult<bool> {
        Ok(engine.0.get()?.cancellations() != self.cancellations_at_start)
    }

    fn read(
        &self,
        engine: &Engine,
        least: Option<usize>,
        tick: &Bound<'_, PyAny>,
    ) -> PyResult<(Table, bool)> {
        let (session, unread) = (engine.0.get()?, lock(self.unread.get()?).take());
        let Some(unread) = unread.filter(|_| session.cancellations() == self.cancellations_at_start) else {
            return Err(exception(
                "CancelledError",
                "the rest of this result was cancelled; run its query again",
            ));
        };
        if matches!(unread.answer, Answer::Query(..)) {
            session.reset_progress();
        }
        let (answer, running) = (unread.answer, (Busy::new(tick.py())?, session.workers()?));
        let read = session.wait(tick, async move {
            let mut rows = match answer {
                Answer::Query(plan, context) => order::execute(plan, context, least.is_none())?,
                Answer::Rows(rows) | Answer::Plan(rows) => rows,
                Answer::Done => return Ok((Vec::new(), None)),
            };
            let (mut batches, mut count) = (Vec::new(), 0);
            while count < least.unwrap_or(usize::MAX) {
                let Some(batch) = rows.try_next().await? else { return Ok((batches, None)) };
                count += batch.num_rows();
                batches.push(batch);
                // A query that never waits could not be cancelled.
                tokio::task::coop::consume_budget().await;
            }
            Ok((batches, Some(rows)))
        })?;
        let (batches, rest) = read.map_err(|error| query_error(self.statement.explain(error)))?;
        let has_ended = rest.is_none();
        *lock(self.unread.get()?) =
            rest.map(|rows| Unread { answer: Answer::Rows(rows), _running: Some(running) });
        Ok((Table::conforming(&self.schema, &batches).map_err(query_error)?, has_ended))
    }
}
