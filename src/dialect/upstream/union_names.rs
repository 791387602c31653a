//! When DataFusion merges nested unions or drops an empty branch, a branch that is not a plain `SELECT`, such as
//! `VALUES`, can give the union its own column names.
//!
//! So each such branch is first given the union's names.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{LogicalPlan, Projection};

use crate::dialect::plans::columns_of;

pub fn rename_branches(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Union(union) = &node else { return Ok(Transformed::no(node)) };
    let names = union.schema.columns();
    node.map_children(|branch| {
        if matches!(branch, LogicalPlan::Projection(_)) || branch.schema().columns() == names {
            return Ok(Transformed::no(branch));
        }
        let renamed =
            columns_of(&branch).into_iter().zip(&names).map(|(column, name)| column.alias(&name.name));
        Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(
            renamed.collect(),
            Arc::new(branch),
        )?)))
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_loses_the_names() {
    super::stock::assert_fault("SELECT 1 AS a WHERE false UNION VALUES (2)", "No field named a", file!())
        .await;
}
