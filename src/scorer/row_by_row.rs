//! Refuses a query whose answer for a row could depend on the rows that are scored beside it.

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::logical_expr::{Join, LogicalPlan};

use super::request::reads_request;
use super::request_error::depends_on_other_rows;

/// Checks one step that depends on `request`.
pub fn check_row_by_row(plan: &LogicalPlan) -> Result<()> {
    plan.apply_subqueries(|subquery| match reads_request(subquery)? {
        true => Err(depends_on_other_rows("a subquery")),
        false => Ok(TreeNodeRecursion::Continue),
    })?;
    let operation = match plan {
        LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(_) => "an aggregate, GROUP BY or DISTINCT",
        LogicalPlan::Window(_) => "a window function",
        LogicalPlan::Limit(_) => "LIMIT or OFFSET",
        LogicalPlan::Sort(sort) if sort.fetch.is_some() => "LIMIT or OFFSET",
        LogicalPlan::Sort(_) => {
            return plan_err!("answers come in the order of the request; remove ORDER BY");
        }
        LogicalPlan::RecursiveQuery(_) => "a recursive query",
        LogicalPlan::Join(join) => return check_join(join),
        _ => return Ok(()),
    };
    Err(depends_on_other_rows(operation))
}

fn check_join(join: &Join) -> Result<()> {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi};
    let from_request = match (reads_request(&join.left)?, reads_request(&join.right)?) {
        (true, true) => return Err(depends_on_other_rows("a join or subquery with both sides")),
        (true, false) => join.join_type,
        (false, _) => join.join_type.swap(),
    };
    match from_request {
        Inner | Left | LeftSemi | LeftAnti | LeftMark => Ok(()),
        _ => plan_err!(
            "a join gives rows that belong to no row of request; start from request, and use JOIN or LEFT JOIN"
        ),
    }
}
