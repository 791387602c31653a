//! DataFusion notes which columns determine others, and gets it wrong for a `GROUP BY` over a join with a grouped table:
//! it takes that table's key to be unique. It then drops keys from `ORDER BY` and `GROUP BY`, and gives a window the
//! frame `ROWS` in place of `RANGE`.
//!
//! So the notes are erased before each rule that reads them, and a window's default frame is written out.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DataFusionError, FunctionalDependencies, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, Select, SelectItem, VisitorMut, WindowFrame, WindowType, visit_expressions_mut,
};

use super::rules::{Rule, each_step, position};
use crate::dialect::syntax::Flow;

pub fn configure(rules: &mut Vec<Rule>) {
    for reader in ["replace_distinct_aggregate", "eliminate_duplicated_expr", "optimize_projections"] {
        rules.insert(position(rules, reader), each_step("erase_dependencies", erase));
    }
}

fn erase(mut node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &mut node {
        LogicalPlan::Projection(step) => &mut step.schema,
        LogicalPlan::Aggregate(step) => &mut step.schema,
        LogicalPlan::Window(step) => &mut step.schema,
        LogicalPlan::Join(step) => &mut step.schema,
        LogicalPlan::SubqueryAlias(step) => &mut step.schema,
        LogicalPlan::Unnest(step) => &mut step.schema,
        _ => return Ok(Transformed::no(node)),
    };
    if schema.functional_dependencies().is_empty() {
        return Ok(Transformed::no(node));
    }
    *schema = Arc::new((**schema).clone().with_functional_dependencies(FunctionalDependencies::empty())?);
    Ok(Transformed::yes(node))
}

/// The frame is part of a column's name, so a column with no alias is left alone.
pub struct WriteFrames;

impl VisitorMut for WriteFrames {
    type Break = DataFusionError;

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        let aliased = select.projection.iter_mut().filter_map(|item| match item {
            SelectItem::ExprWithAlias { expr, .. } => Some(expr),
            _ => None,
        });
        for expr in aliased.chain(&mut select.qualify) {
            let _ = visit_expressions_mut(expr, |part| {
                if let Expr::Function(Function { over: Some(WindowType::WindowSpec(window)), .. }) = part
                    && !window.order_by.is_empty()
                {
                    window.window_frame.get_or_insert_with(WindowFrame::default);
                }
                ControlFlow::<()>::Continue(())
            });
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_a_key_of_the_order() {
    let sql = "SELECT k, v FROM (SELECT k FROM (VALUES (1)) t(k) GROUP BY k) g CROSS JOIN (VALUES (2), (1)) w(v) \
               GROUP BY k, v ORDER BY k, v";
    super::stock::assert_fault(sql, "[1, 2][1, 1]", file!()).await;
}
