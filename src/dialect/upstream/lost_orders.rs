//! DataFusion drops a key from a sort where it knows the key to be constant or equal to another, forgets why, and then
//! refuses its own plan for merging the sorted partitions.
//!
//! So such a query is planned again with one partition, which has nothing to merge, and with a sort wherever
//! an order is still missing.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary};

const FAULT: &str = "does not satisfy order requirements";

pub async fn physical_plan(state: &SessionState, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    match state.create_physical_plan(plan).await {
        Err(error) if error.to_string().contains(FAULT) => {
            let mut state = state.clone();
            let options = state.config_mut().options_mut();
            options.execution.target_partitions = 1;
            options.optimizer.repartition_sorts = false;
            let mut rules = state.physical_optimizers().to_vec();
            let check = rules.iter().position(|rule| rule.name() == SanityCheckPlan::new().name());
            rules.insert(check.unwrap_or(rules.len()), Arc::new(SortWhereMissing));
            let state =
                SessionStateBuilder::new_from_existing(state).with_physical_optimizer_rules(rules).build();
            state.create_physical_plan(plan).await
        }
        planned => planned,
    }
}

#[derive(Debug)]
struct SortWhereMissing;

impl PhysicalOptimizerRule for SortWhereMissing {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let sorted = plan.transform_up(|plan| {
            let mut inputs: Vec<_> = plan.children().into_iter().cloned().collect();
            for (input, required) in inputs.iter_mut().zip(plan.required_input_ordering()) {
                let Some(required) = required.map(OrderingRequirements::into_single) else { continue };
                if !input.equivalence_properties().ordering_satisfy_requirement(required.clone())? {
                    *input = Arc::new(
                        SortExec::new(required.into(), Arc::clone(input)).with_preserve_partitioning(true),
                    );
                }
            }
            replace_children_if_necessary(plan, inputs).map(Transformed::yes)
        });
        sorted.data()
    }

    fn name(&self) -> &str {
        "sort_where_missing"
    }

    fn schema_check(&self) -> bool {
        true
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
