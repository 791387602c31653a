//! Scripts, variables, name resolution and cached tables.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::prelude::SessionContext;

/// A DataFusion context with the ctrsql functions.
pub struct Engine {
    ctx: SessionContext,
}

impl Engine {
    /// An engine with the default settings.
    pub fn new() -> Result<Self> {
        let mut ctx = SessionContext::new();
        crate::functions::register(&mut ctx)?;
        Ok(Self { ctx })
    }

    /// Runs the statements in `sql`, and returns the rows of the last.
    pub async fn query(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        self.ctx.sql(sql).await?.collect().await
    }
}
