//! Finds and replaces the references that a subquery makes to the columns of the query around it.
//!
//! DataFusion's own list of them, `Subquery::outer_ref_columns`, lacks those made by a subquery's subqueries.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchemaRef, Result};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison};
use datafusion::logical_expr::{Expr, LogicalPlan, Subquery};

use crate::dialect::plans::map_named_exprs;

/// Each outer column, with the column that stands for it.
pub type Bindings = [(Column, Column)];

pub fn subquery_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::InSubquery(InSubquery { subquery, .. })
        | Expr::SetComparison(SetComparison { subquery, .. }) => Some(subquery),
        _ => None,
    }
}

fn subquery_mut(expr: &mut Expr) -> Option<&mut Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::InSubquery(InSubquery { subquery, .. })
        | Expr::SetComparison(SetComparison { subquery, .. }) => Some(subquery),
        _ => None,
    }
}

/// Whether `expr` is a subquery that must become a join.
pub fn needs_join(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarSubquery(subquery) => is_correlated(&subquery.subquery),
        _ => subquery_of(expr).is_some(),
    }
}

pub fn has_join(expr: &Expr) -> bool {
    expr.exists(|part| Ok(needs_join(part))).unwrap_or(false)
}

pub fn is_correlated(plan: &LogicalPlan) -> bool {
    !outer_columns(plan).is_empty()
}

/// The planner also marks a `LATERAL` table in which only a subquery is correlated, and only with that table.
pub fn is_lateral(table: &LogicalPlan) -> bool {
    match table {
        LogicalPlan::Subquery(_) => true,
        LogicalPlan::SubqueryAlias(named) => is_lateral(&named.input),
        _ => is_correlated(table),
    }
}

/// The columns that `plan` takes from outside itself.
pub fn outer_columns(plan: &LogicalPlan) -> Vec<Column> {
    let mut walk = Walk::new(&[], Vec::new());
    drop(walk.plan(plan.clone()));
    walk.found
}

/// The columns that the subqueries in `exprs` take from outside themselves.
pub fn outer_columns_of(exprs: &[&Expr]) -> Vec<Column> {
    let mut walk = Walk::new(&[], Vec::new());
    exprs.iter().for_each(|expr| drop(walk.expr((*expr).clone(), &[], false)));
    walk.found
}

/// Whether `expr`, in the step `node`, takes a column from outside the step's inputs.
pub fn reads_outer(expr: &Expr, node: &LogicalPlan) -> bool {
    let mut walk = Walk::new(&[], Vec::new());
    drop(walk.expr(expr.clone(), &input_schemas(node), false));
    !walk.found.is_empty()
}

/// Replaces the outer columns in `expr`. `inputs` are the columns that its own subqueries see first.
pub fn bind_expr(expr: Expr, inputs: &[DFSchemaRef], bindings: &Bindings) -> Result<Expr> {
    Walk::new(bindings, Vec::new()).expr(expr, inputs, true).data()
}

/// Makes the right side of a lateral join, whose left side has the columns `left`, refer to other outer columns.
pub fn bind_lateral(right: LogicalPlan, left: &DFSchemaRef, bindings: &Bindings) -> Result<LogicalPlan> {
    Walk::new(bindings, vec![Arc::clone(left)]).plan(right).data()
}

pub fn input_schemas(node: &LogicalPlan) -> Vec<DFSchemaRef> {
    node.inputs().into_iter().map(|input| Arc::clone(input.schema())).collect()
}

struct Walk<'a> {
    bindings: &'a Bindings,
    /// The columns of the steps in between, which hide outer ones of the same name.
    nearer: Vec<DFSchemaRef>,
    found: Vec<Column>,
}

impl<'a> Walk<'a> {
    fn new(bindings: &'a Bindings, nearer: Vec<DFSchemaRef>) -> Self {
        Self { bindings, nearer, found: Vec::new() }
    }

    fn plan(&mut self, plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
        let (inputs, depth) = (input_schemas(&plan), self.nearer.len());
        let mut left = matches!(plan, LogicalPlan::Join(_)).then(|| Arc::clone(&inputs[0]));
        let walked = plan.map_children(|input| {
            let input = self.plan(input);
            // The right side of a lateral join sees the left.
            self.nearer.extend(left.take());
            input
        })?;
        self.nearer.truncate(depth);
        if self.bindings.is_empty() {
            return walked.data.map_expressions(|expr| self.expr(expr, &inputs, false));
        }
        walked.transform_data(|plan| map_named_exprs(plan, |expr| self.expr(expr, &inputs, false)))
    }

    /// With `is_own`, the columns that stand for the outer ones are in the expression's own input.
    fn expr(&mut self, expr: Expr, inputs: &[DFSchemaRef], is_own: bool) -> Result<Transformed<Expr>> {
        expr.transform_up(|mut part| {
            if let Some(subquery) = subquery_mut(&mut part) {
                let depth = self.nearer.len();
                self.nearer.extend_from_slice(inputs);
                let plan = self.plan((*subquery.subquery).clone())?;
                self.nearer.truncate(depth);
                subquery.subquery = Arc::new(plan.data);
                return Ok(Transformed::new_transformed(part, plan.transformed));
            }
            let Expr::OuterReferenceColumn(field, column) = &part else { return Ok(Transformed::no(part)) };
            if self.nearer.iter().any(|schema| schema.has_column(column)) {
                return Ok(Transformed::no(part));
            }
            if !self.found.contains(column) {
                self.found.push(column.clone());
            }
            Ok(match self.bindings.iter().find(|(outer, _)| outer == column) {
                Some((_, own)) if is_own => Transformed::yes(Expr::Column(own.clone())),
                Some((_, own)) => {
                    Transformed::yes(Expr::OuterReferenceColumn(Arc::clone(field), own.clone()))
                }
                None => Transformed::no(part),
            })
        })
    }
}
