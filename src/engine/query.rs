//! Runs scripts for a Rust program.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;

use super::outcome::Outcome;
use super::stack::guarded;
use super::state::Engine;
use crate::dialect::failure::user_error;
use crate::dialect::script::Script;

impl Engine {
    /// Runs the statements in `sql`, and returns the rows of the last.
    ///
    /// A statement that is not a query, such as `CREATE`, `INSERT` or `COPY`, returns no batches.
    /// The first failure stops the script; the error's `message()` is the text to show a user.
    pub async fn query(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for (index, statement) in Script::new(sql).enumerate() {
            let run = async {
                match self.run(&statement).await? {
                    Outcome::Rows(rows) | Outcome::Plan(rows) => rows.try_collect().await,
                    Outcome::Changed(_) | Outcome::Done => Ok(Vec::new()),
                }
            };
            batches = guarded(run)
                .await
                .map_err(|error| user_error(&error, &statement, (index > 0).then_some(sql)))?;
        }
        Ok(batches)
    }
}
