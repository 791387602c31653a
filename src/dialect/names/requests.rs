//! What the walk over a statement needs planned or run before it can go on, such as the values of a `PIVOT`.
//!
//! The walk is synchronous, and planning is not. So the walk stops at each new request, and starts again on a fresh
//! copy of the statement once that is answered. It makes the same requests in the same order each time.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DFSchemaRef, DataFusionError, Result, internal_datafusion_err};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{ObjectName, Query, TableFunctionArgs};

pub enum Request {
    /// The columns of a query.
    Schema(Box<Query>),
    /// A table that stands for a query. Random rows are stored, so that each read gives the same.
    Table(Box<Query>),
    Rows(Box<Query>),
    /// A table that stands for the call of a table function. `tables` replace its first arguments, where they are given.
    Call {
        function: ObjectName,
        arguments: TableFunctionArgs,
        tables: Vec<Option<Expr>>,
    },
    /// That the table with this number gets a name of its own.
    Rename(usize),
}

#[derive(Clone)]
pub enum Answer {
    Schema(DFSchemaRef),
    /// Its name among the statement's sources.
    Table(ObjectName),
    Rows(Vec<RecordBatch>),
    /// The query cannot be planned alone, and the walk can do without it.
    Unknown,
}

#[derive(Default)]
pub struct Requests {
    answers: Vec<Answer>,
    answers_used: usize,
    /// The request that stopped the walk, and whether it may fail.
    pending: Option<(Request, bool)>,
    pub renamed: Vec<usize>,
}

impl Requests {
    /// The answer, or else an error that stops the walk.
    pub fn ask(&mut self, request: Request, may_fail: bool) -> Result<Answer> {
        let Some(answer) = self.answers.get(self.answers_used) else {
            return Err(self.stop(request, may_fail));
        };
        self.answers_used += 1;
        Ok(answer.clone())
    }

    pub fn stop(&mut self, request: Request, may_fail: bool) -> DataFusionError {
        self.pending = Some((request, may_fail));
        internal_datafusion_err!("a request is not answered")
    }

    /// Also gets ready for the next walk.
    pub fn take_pending(&mut self) -> Option<(Request, bool)> {
        self.answers_used = 0;
        self.pending.take()
    }

    pub fn answer(&mut self, answer: Answer) {
        self.answers.push(answer);
    }

    /// Earlier answers may have the table's old name.
    pub fn rename(&mut self, table: usize) {
        self.renamed.push(table);
        self.answers.clear();
    }
}
