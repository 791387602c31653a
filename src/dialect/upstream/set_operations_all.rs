//! DataFusion plans `EXCEPT ALL` and `INTERSECT ALL` as an anti join and a semi join, which keep or drop all the
//! copies of a row together.
//!
//! So the copies of each row are numbered on both sides, and the number becomes one more key of the join.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Distinct, Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder};

use crate::dialect::plans::columns_of;

const LEFT_COPY: &str = "(left copy)";
const RIGHT_COPY: &str = "(right copy)";

pub fn count_copies(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    // Before the optimizer, only a set operation makes such a join. Without ALL, its left side is distinct.
    let LogicalPlan::Join(join) = &node else { return Ok(Transformed::no(node)) };
    let is_operation_with_all = matches!(join.join_type, JoinType::LeftAnti | JoinType::LeftSemi)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.on.len() == join.left.schema().fields().len()
        && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_)));
    // A view's plan has been through this already.
    if !is_operation_with_all || join.schema.has_column_with_unqualified_name(LEFT_COPY) {
        return Ok(Transformed::no(node));
    }
    let numbered = |side: &Arc<LogicalPlan>, name: &str| {
        let number = row_number().partition_by(columns_of(side)).build()?.alias(name);
        LogicalPlanBuilder::from(Arc::clone(side)).window([number])?.build()
    };
    let (left, right) = (numbered(&join.left, LEFT_COPY)?, numbered(&join.right, RIGHT_COPY)?);
    let keys: (Vec<Column>, Vec<Column>) = (left.schema().columns(), right.schema().columns());
    let columns: Vec<Expr> = columns_of(&node);
    let counted = LogicalPlanBuilder::from(left).join_detailed(
        right,
        join.join_type,
        keys,
        None,
        join.null_equality,
    )?;
    counted.project(columns)?.build().map(Transformed::yes)
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_every_copy() {
    let sql = "SELECT count(*) FROM (SELECT * FROM (VALUES (1), (1)) a(x) EXCEPT ALL SELECT 1)";
    super::stock::assert_fault(sql, "[0]", file!()).await;
}
