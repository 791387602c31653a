//! DataFusion drops a key from a sort where it knows the key to be constant or equal to another, forgets why, and then
//! refuses its own plan for merging the sorted partitions.
//!
//! So such a query is planned again with one partition, which has nothing to merge.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;

const FAULT: &str = "does not satisfy order requirements";

pub async fn physical_plan(state: &SessionState, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    match state.create_physical_plan(plan).await {
        Err(error) if error.to_string().contains(FAULT) => {
            let mut state = state.clone();
            let options = state.config_mut().options_mut();
            options.execution.target_partitions = 1;
            options.optimizer.repartition_sorts = false;
            state.create_physical_plan(plan).await
        }
        planned => planned,
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_its_own_plan() {
    use datafusion::prelude::{SessionConfig, SessionContext};

    let sql = "SET datafusion.execution.batch_size = 1; CREATE TABLE t AS VALUES (2, 1), (3, 1), (4, 2); \
               SELECT abs(t.column1) AS a, u.column1 AS b, t.column2 AS c FROM t LEFT JOIN t u ON t.column2 = u.column2 \
               WHERE abs(t.column1) = 2 ORDER BY c, b, a DESC LIMIT 3";
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
    super::stock::assert_fault_on(&ctx, sql, FAULT, file!()).await;
}
