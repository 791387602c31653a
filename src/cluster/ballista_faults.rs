//! Settings and plan rewrites that avoid the plans for which Ballista gives wrong rows, or hangs.
//!
//! tests/cluster/queries.sql compares such queries on a cluster with one machine.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::config::OptimizerOptions;
use datafusion::common::{JoinType, plan_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary};

use super::client::Cluster;
use super::remote_exec::RemoteExec;
use super::tables::load;
use crate::provider::Planned;

/// A plan deeper than this is run by a job of its own. A message may nest 100 deep, and each step takes two levels;
/// the rest is for expressions, and for the steps up to the next repartition.
const MAX_DEPTH: usize = 24;

pub fn disable_optimizations(optimizer: &mut OptimizerOptions) {
    // Ballista drops round-robin repartitions from a plan, and cannot carry dynamic filters between stages.
    optimizer.enable_round_robin_repartition = false;
    optimizer.enable_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    // Ballista turns some broadcast joins into partitioned ones, which breaks the nodes above them.
    optimizer.hash_join_single_partition_threshold = 0;
    optimizer.hash_join_single_partition_threshold_rows = 0;
}

pub fn avoid_faults<'a>(
    cluster: &'a Arc<Cluster>,
    plan: Arc<dyn ExecutionPlan>,
    context: &'a Arc<TaskContext>,
) -> Planned<'a> {
    Box::pin(async move {
        // Under a union, Ballista loses the rows of these two, or hangs.
        if plan.is::<EmptyExec>() {
            let (columns, partitions) =
                (0..plan.schema().fields().len(), plan.output_partitioning().partition_count());
            return load(&[], &plan.schema(), columns.collect(), |_| partitions);
        }
        if plan.is::<PlaceholderRowExec>() {
            // Only constants are computed from it, so it needs none of the columns that it claims.
            let schema = Arc::new(Schema::empty());
            let row = Arc::new(PlaceholderRowExec::new(Arc::clone(&schema)));
            let part = cluster.store_rows(row, Arc::clone(&schema), Arc::clone(context)).await?;
            return load(&[part], &schema, Vec::new(), |_| 1);
        }
        let is_broadcast =
            |join: &HashJoinExec| *join.partition_mode() == PartitionMode::CollectLeft && !join.null_aware;
        if plan.downcast_ref().is_some_and(is_broadcast) && context.session_config().target_partitions() > 1 {
            return plan_err!(
                "on a cluster both sides of a join are partitioned; undo the SET that changed that"
            );
        }
        let mut children = Vec::new();
        for child in plan.children() {
            children.push(avoid_faults(cluster, Arc::clone(child), context).await?);
        }
        if let [input] = &mut children[..]
            && plan.is::<RepartitionExec>()
            && plan.output_ordering().is_none()
            && depth(&**input) > MAX_DEPTH
        {
            let (schema, partitions) = (input.schema(), input.output_partitioning().partition_count());
            let rows = Arc::new(RemoteExec::new(cluster, Arc::clone(input)));
            let part = cluster.store_rows(rows, Arc::clone(&schema), Arc::clone(context)).await?;
            *input = load(&[part], &schema, (0..schema.fields().len()).collect(), |_| partitions)?;
        }
        // Each task of such a join would give the left rows that its own partition did not match.
        if let [_, right] = &mut children[..]
            && needs_all_of_the_right(&*plan)
            && right.output_partitioning().partition_count() > 1
        {
            // The limit keeps every row. Without it, the scheduler would remove the coalescing.
            *right = Arc::new(GlobalLimitExec::new(
                Arc::new(CoalescePartitionsExec::new(Arc::clone(right))),
                0,
                None,
            ));
        }
        replace_children_if_necessary(plan, children)
    })
}

fn depth(plan: &dyn ExecutionPlan) -> usize {
    1 + plan.children().into_iter().map(|child| depth(&**child)).max().unwrap_or(0)
}

fn needs_all_of_the_right(plan: &dyn ExecutionPlan) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    let keeps_left_rows =
        |join: &NestedLoopJoinExec| matches!(join.join_type(), Left | LeftSemi | LeftAnti | LeftMark | Full);
    plan.downcast_ref().is_some_and(keeps_left_rows)
        || plan.downcast_ref::<HashJoinExec>().is_some_and(|join| join.null_aware)
}

#[cfg(test)]
mod tests {
    /// These faults show only on several processes, so this asks for a check at each new release.
    #[test]
    fn the_faults_were_checked_on_this_release_of_ballista() {
        assert_eq!(
            ballista_core::BALLISTA_VERSION,
            "55.0.0",
            "run the cluster tests without each workaround in this file, delete those that are no longer needed, \
             and update this version"
        );
    }
}
