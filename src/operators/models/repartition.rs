//! Passes handles through a repartition, which may spill.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning};
use futures::StreamExt;

use super::handles::Handles;
use crate::dialect::types::holds;
use crate::operators::operator::{Plan, map_partitions};
use crate::values::is_fitted;

/// `repartition` must not be one that keeps an order.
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
    let input = map_partitions("ModelsToHandles", Arc::clone(repartition.input()), move |batches| {
        let handles = Arc::clone(&shared);
        Ok(batches.map(move |batch| handles.for_repeated(&batch?)).boxed())
    });
    Ok(map_partitions(
        "HandlesToModels",
        Arc::new(RepartitionExec::try_new(input, partitioning)?),
        move |batches| {
            let handles = Arc::clone(&handles);
            Ok(batches.map(move |batch| handles.restore_batch(batch?)).boxed())
        },
    ))
}
