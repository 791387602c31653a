//! A DataFusion query can be stopped only when it yields, and it yields only after reading about 128 batches of a
//! table. A join that makes many rows from each batch runs on for minutes after it is cancelled.
//!
//! So each join also yields as it gives batches. A nested-loop join may give none for long, so its condition
//! checks for cancellation too.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};

use crate::monitor::Monitor;

/// It must come after DataFusion's rules, which would not see through what it adds. Its plans cannot go to a cluster.
#[derive(Debug)]
pub struct InterruptibleJoins(pub Arc<Monitor>);

impl InterruptibleJoins {
    fn checked(&self, filter: &JoinFilter, config: &ConfigOptions) -> Result<JoinFilter> {
        let watch = self.0.watch();
        let check = move |args: &[ColumnarValue]| {
            if watch.is_cancelled() { exec_err!("cancelled") } else { Ok(args[0].clone()) }
        };
        let types = vec![DataType::Boolean];
        let function =
            create_udf("unless_cancelled", types, DataType::Boolean, Volatility::Volatile, Arc::new(check));
        let condition = vec![Arc::clone(filter.expression())];
        let call = ScalarFunctionExpr::try_new(
            Arc::new(function),
            condition,
            filter.schema(),
            Arc::new(config.clone()),
        )?;
        Ok(JoinFilter::new(Arc::new(call), filter.column_indices().to_vec(), Arc::clone(filter.schema())))
    }
}

impl PhysicalOptimizerRule for InterruptibleJoins {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let wrapped = plan.transform_up(|mut plan| {
            if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>()
                && let Some(filter) = join.filter()
                && filter.expression().data_type(filter.schema())? == DataType::Boolean
            {
                let (left, right) = (Arc::clone(join.left()), Arc::clone(join.right()));
                let projection = join.projection().as_deref().map(<[usize]>::to_vec);
                let filter = Some(self.checked(filter, config)?);
                plan =
                    Arc::new(NestedLoopJoinExec::try_new(left, right, filter, join.join_type(), projection)?);
            }
            if plan.is::<CrossJoinExec>() || plan.is::<HashJoinExec>() || plan.is::<NestedLoopJoinExec>() {
                return Ok(Transformed::yes(Arc::new(CooperativeExec::new(plan))));
            }
            Ok(Transformed::no(plan))
        });
        wrapped.data()
    }

    fn name(&self) -> &str {
        "interruptible_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use datafusion::execution::SessionStateBuilder;
    use datafusion::prelude::{SessionConfig, SessionContext};
    use futures::{FutureExt, StreamExt};

    use super::*;

    /// How many of a cross join's 1,000 batches come without a yield.
    async fn batches_before_a_yield(state: SessionStateBuilder) -> usize {
        let state = state.with_config(SessionConfig::new().with_target_partitions(1)).with_default_features();
        let ctx = SessionContext::new_with_state(state.build());
        let join = ctx.sql("SELECT * FROM range(1000) a, range(1000) b").await.unwrap();
        let mut batches = join.execute_stream().await.unwrap();
        std::iter::from_fn(|| batches.next().now_or_never().flatten()).count()
    }

    #[tokio::test]
    async fn a_datafusion_join_still_does_not_yield() {
        assert_eq!(batches_before_a_yield(SessionStateBuilder::new()).await, 1000, "{} can go", file!());
    }

    #[tokio::test]
    async fn a_join_yields_with_the_rule() {
        let state = SessionStateBuilder::new()
            .with_physical_optimizer_rule(Arc::new(InterruptibleJoins(Arc::default())));
        assert!((1..1000).contains(&batches_before_a_yield(state).await));
    }
}
