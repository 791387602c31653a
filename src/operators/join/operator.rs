//! Chooses how a partition of a hash join is computed.

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::limit::LimitStream;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use futures::StreamExt;

use super::broadcast::{SharedLeft, broadcast};
use super::distinct_keys::without_repeated_keys;
use super::grace::Join;
use crate::operators::operator::{Operator, Plan, with_schema};

pub fn operator(template: &HashJoinExec) -> Result<Plan> {
    Ok(Operator::plan("GraceJoin", without_repeated_keys(template)?, |task, left: &SharedLeft| {
        let template = task.template.downcast_ref::<HashJoinExec>();
        let template = template.ok_or_else(|| internal_datafusion_err!("a join has become another node"))?;
        let join = Join::new(task.clone(), template.builder().with_fetch(None).build()?);
        let is_shared = *template.partition_mode() == PartitionMode::CollectLeft
            && template.right().output_partitioning().partition_count() > 1;
        let rows = match is_shared || template.null_aware {
            true => broadcast(join, left)?,
            false => join.run(task.input(0)?, task.input(1)?),
        };
        let (rows, metrics) = (with_schema(task.template.schema(), rows), ExecutionPlanMetricsSet::new());
        let limit = task.template.fetch();
        Ok(LimitStream::new(rows, 0, limit, BaselineMetrics::new(&metrics, 0)).boxed())
    }))
}
