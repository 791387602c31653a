//! Passes handles through a repartition, which may spill.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, Partitioning};
use futures::StreamExt;

use super::handles::Handles;
use crate::dialect::types::holds;
use crate::operators::operator::{Plan, map_partitions};
use crate::values::is_fitted;

/// Whether it keeps an order whose keys read a model. Those keys need the bytes.
pub fn merges_by_model(repartition: &RepartitionExec) -> bool {
    let schema = repartition.schema();
    let order = repartition.input().output_ordering().filter(|_| repartition.preserve_order());
    let mut columns = order.into_iter().flatten().flat_map(|key| collect_columns(&key.expr));
    columns.any(|column| holds(schema.field(column.index()).data_type(), is_fitted))
}

pub fn repartition_handles(repartition: &RepartitionExec, config: &ConfigOptions) -> Result<Plan> {
    let (handles, schema) = (Arc::<Handles>::default(), repartition.schema());
    let restore = Arc::new(handles.restoring_function());
    let mut partitioning = repartition.partitioning().clone();
    if let Partitioning::Hash(keys, _) = &mut partitioning {
        for key in keys {
            let restored = Arc::clone(key).transform_up(|expr| {
                if !expr.is::<Column>() || !holds(&expr.data_type(&schema)?, is_fitted) {
                    return Ok(Transformed::no(expr));
                }
                let config = Arc::new(config.clone());
                let call = ScalarFunctionExpr::try_new(Arc::clone(&restore), vec![expr], &schema, config)?;
                Ok(Transformed::yes(Arc::new(call) as Arc<dyn PhysicalExpr>))
            });
            *key = restored.data()?;
        }
    }
    let shared = Arc::clone(&handles);
    let input = repartition.input();
    let input = map_partitions("ModelsToHandles", Arc::clone(input), &**input, move |batches| {
        let handles = Arc::clone(&shared);
        Ok(batches.map(move |batch| handles.for_repeated(&batch?)).boxed())
    });
    let mut on_handles = RepartitionExec::try_new(input, partitioning)?;
    if repartition.preserve_order() {
        on_handles = on_handles.with_preserve_order();
    }
    Ok(map_partitions("HandlesToModels", Arc::new(on_handles), repartition, move |batches| {
        let handles = Arc::clone(&handles);
        Ok(batches.map(move |batch| handles.restore_batch(batch?)).boxed())
    }))
}
