//! Implements `TableProvider::scan` without `#[async_trait]`.
//!
//! Under that macro's lifetime bounds the compiler proves afresh, for each method, that DataFusion's
//! plans are `Send`, which was most of the time that this crate took to check.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

pub type Planned<'a> = BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>>;

/// Writes `scan` as a call of the type's own `plan_scan`, which takes the same arguments.
macro_rules! forward_scan {
    () => {
        fn scan<'table, 'session, 'projection, 'filters, 'future>(
            &'table self,
            session: &'session dyn datafusion::catalog::Session,
            projection: Option<&'projection Vec<usize>>,
            filters: &'filters [datafusion::logical_expr::Expr],
            limit: Option<usize>,
        ) -> $crate::provider::Planned<'future>
        where
            'table: 'future,
            'session: 'future,
            'projection: 'future,
            'filters: 'future,
        {
            self.plan_scan(session, projection, filters, limit)
        }
    };
}

pub(crate) use forward_scan;
