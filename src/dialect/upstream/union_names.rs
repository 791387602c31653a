//! When DataFusion merges nested unions or drops an empty branch, a branch that is not a plain `SELECT`, such as
//! `VALUES`, can give the union its own column names. Where one branch is left, it reads that branch's columns without
//! their table's name, and then loses them when it moves a filter down.
//!
//! So each such branch is first given the union's names, and the last branch is read by its full names.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{LogicalPlan, Projection};

use super::rules::{Rule, guard};
use crate::dialect::plans::columns_of;

pub fn configure(rules: &mut [Rule]) {
    guard(rules, "propagate_empty_relation", |plan, rule| {
        let LogicalPlan::Union(union) = &plan else { return rule(plan) };
        let (names, branches) = (union.schema.columns(), union.inputs.clone());
        rule(plan)?.map_data(|rest| match rest {
            LogicalPlan::Projection(last) if branches.contains(&last.input) => {
                let columns = columns_of(&last.input).into_iter().zip(names);
                let columns = columns.map(|(column, name)| column.alias_qualified(name.relation, name.name));
                Projection::try_new_with_schema(columns.collect(), last.input, last.schema)
                    .map(LogicalPlan::Projection)
            }
            other => Ok(other),
        })
    });
}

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
