//! DataFusion drops a key from a sort where it knows the key to be constant or equal to another, forgets why, and then
//! refuses its own plan for merging the sorted partitions.
//!
//! So such a query is planned again with one partition, which has nothing to merge, and with a sort wherever
//! an order is still missing.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};

use super::physical_rules::{Plan, each_step, position};

const FAULT: &str = "does not satisfy order requirements";

pub async fn physical_plan(state: &SessionState, plan: &LogicalPlan) -> Result<Plan> {
    match state.create_physical_plan(plan).await {
        Err(error) if error.to_string().contains(FAULT) => {
            let mut state = state.clone();
            let options = state.config_mut().options_mut();
            options.execution.target_partitions = 1;
            options.optimizer.repartition_sorts = false;
            let mut rules = state.physical_optimizers().to_vec();
            let check = position(&rules, SanityCheckPlan::new());
            // It replaces the check, which can fail to see that a sort has the very keys that are required.
            rules[check] = each_step("sort_where_missing", sort_where_missing);
            let state =
                SessionStateBuilder::new_from_existing(state).with_physical_optimizer_rules(rules).build();
            state.create_physical_plan(plan).await
        }
        planned => planned,
    }
}

fn sort_where_missing(step: &Plan, _: &ConfigOptions) -> Result<Option<Plan>> {
    let mut inputs: Vec<_> = step.children().into_iter().cloned().collect();
    for (input, required) in inputs.iter_mut().zip(step.required_input_ordering()) {
        let Some(required) = required.map(OrderingRequirements::into_single) else { continue };
        if !input.equivalence_properties().ordering_satisfy_requirement(required.clone())? {
            *input =
                Arc::new(SortExec::new(required.into(), Arc::clone(input)).with_preserve_partitioning(true));
        }
    }
    replace_children_if_necessary(Arc::clone(step), inputs).map(Some)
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
