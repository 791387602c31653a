//! The rule that puts this folder's operators in a physical plan.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};

use super::models::{has_models, merges_by_model, repartition_handles};
use super::operator::Plan;
use super::{join, sort};

/// It must come after DataFusion's rules, which would not see through what it adds.
#[derive(Debug)]
pub struct Substitute;

impl PhysicalOptimizerRule for Substitute {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let substituted = plan.transform_up(|plan| {
            Ok(substitute(&plan, config)?.map_or(Transformed::no(plan), Transformed::yes))
        });
        substituted.data()
    }

    fn name(&self) -> &str {
        "substitute_operators"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn substitute(plan: &Plan, config: &ConfigOptions) -> Result<Option<Plan>> {
    if plan.boundedness().is_unbounded() {
        return Ok(None);
    }
    if let Some(join) = plan.downcast_ref::<HashJoinExec>()
        // With a correlated NOT IN, what a NULL means depends on the row.
        && !(join.null_aware && join.filter().is_some())
    {
        return join::operator(join).map(Some);
    }
    if let Some(sort) = plan.downcast_ref::<SortExec>()
        && sort.fetch().is_none()
        && sort::can_sort(sort.expr(), &plan.schema())?
    {
        return Ok(Some(sort::operator(Plan::clone(plan), sort.expr().clone())));
    }
    if let Some(repartition) = plan.downcast_ref::<RepartitionExec>()
        && has_models(&plan.schema())
        && !merges_by_model(repartition)
        && matches!(repartition.partitioning(), Partitioning::Hash(..) | Partitioning::RoundRobinBatch(_))
    {
        return repartition_handles(repartition, config).map(Some);
    }
    Ok(None)
}
