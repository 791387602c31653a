//! DataFusion does not merge the keys of an outer join with `USING` or `NATURAL`. The bare key is always the left
//! table's, and `*` shows that of the table whose name sorts first. Either may be NULL where the other is not.
//!
//! So such a join gets one more column for each key, with the merged value. It comes before the tables' own keys,
//! and its qualifier sorts before theirs, so DataFusion picks it for both. A placeholder join tells the planner
//! that they are all one key, and is removed after planning.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, DataFusionError, JoinType, Result, TableReference};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{self, Expr, Join, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::sql::sqlparser::ast::{
    Ident, JoinConstraint, JoinOperator, Select, SelectItem, TableAlias, TableFactor, TableWithJoins,
    VisitorMut,
};

use crate::dialect::syntax::{Flow, alias};

/// Starts the qualifier of a merged key. Unquoted, it is also the alias that marks a join, which no SQL can spell.
const MERGED: &str = "(join ";

/// Puts each join that may need merged keys in brackets, with an alias that [`MergeKeys`] looks for.
#[derive(Default)]
pub struct MarkJoins {
    count: usize,
}

impl MarkJoins {
    fn mark(&mut self, table: &mut TableWithJoins, has_star: bool) {
        use JoinOperator::*;
        let joined = table.joins.iter_mut().map(|join| &mut join.relation);
        for factor in joined.chain([&mut table.relation]) {
            if let TableFactor::NestedJoin { table_with_joins, .. } = factor {
                self.mark(table_with_joins, has_star);
            }
        }
        let has_keys = |on: &JoinConstraint| matches!(on, JoinConstraint::Using(_) | JoinConstraint::Natural);
        let mut follows_mark = false;
        for join in std::mem::take(&mut table.joins) {
            let is_marked = match &join.join_operator {
                Right(on) | RightOuter(on) | FullOuter(on) => has_keys(on),
                Left(on) | LeftOuter(on) => has_keys(on) && (has_star || follows_mark),
                Join(on) | Inner(on) => has_keys(on) && follows_mark,
                _ => false,
            };
            table.joins.push(join);
            if is_marked {
                (follows_mark, self.count) = (true, self.count + 1);
                let mark = TableAlias { name: Ident::new(format!("{MERGED}{})", self.count)), ..alias("") };
                let relation =
                    TableFactor::NestedJoin { table_with_joins: Box::new(table.clone()), alias: Some(mark) };
                *table = TableWithJoins { relation, joins: Vec::new() };
            }
        }
    }
}

impl VisitorMut for MarkJoins {
    type Break = DataFusionError;

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        let has_star = select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_)));
        select.from.iter_mut().for_each(|table| self.mark(table, has_star));
        ControlFlow::Continue(())
    }
}

#[derive(Debug)]
pub struct MergeKeys;

impl RelationPlanner for MergeKeys {
    fn plan_relation(
        &self,
        factor: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        match factor {
            TableFactor::NestedJoin { table_with_joins, alias: Some(TableAlias { name, .. }) }
                if name.quote_style.is_none() && name.value.starts_with(MERGED) =>
            {
                let join = context.plan(TableFactor::NestedJoin { table_with_joins, alias: None })?;
                let merged = merge_keys(join, &TableReference::bare(name.value))?;
                Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(merged, None))))
            }
            other => Ok(RelationPlanning::Original(Box::new(other))),
        }
    }
}

fn is_merged(column: &Column) -> bool {
    column.relation.as_ref().is_some_and(|table| table.table().starts_with(MERGED))
}

fn merge_keys(plan: LogicalPlan, qualifier: &TableReference) -> Result<LogicalPlan> {
    let LogicalPlan::Join(join) = &plan else { return Ok(plan) };
    let columns = plan.schema().columns();
    // Each key's name and merged value, and the pairs of columns that the planner must take for one.
    let (mut keys, mut on) = (Vec::new(), Vec::new());
    for (left, right) in &join.on {
        let Expr::Column(key) = left else { continue };
        let same_named: Vec<_> = columns.iter().filter(|column| column.name == key.name).collect();
        let is_left_picked = same_named.iter().all(|other| key <= *other && !is_merged(other));
        let value = match join.join_type {
            JoinType::Full => coalesce(vec![left.clone(), right.clone()]),
            JoinType::Right => right.clone(),
            _ if is_left_picked => continue,
            _ => left.clone(),
        };
        let merged = Expr::Column(Column::new(Some(qualifier.clone()), &key.name));
        let own = same_named.into_iter().filter(|column| !is_merged(column));
        on.extend(own.map(|column| (merged.clone(), Expr::Column(column.clone()))));
        keys.push((key.name.clone(), Some(value.alias_qualified(Some(qualifier.clone()), &key.name))));
    }
    if keys.is_empty() {
        return Ok(plan);
    }
    let mut exprs = Vec::new();
    for column in columns {
        if let Some((_, value)) = keys.iter_mut().find(|(name, _)| *name == column.name) {
            exprs.extend(value.take());
            if is_merged(&column) {
                continue;
            }
        }
        exprs.push(Expr::Column(column));
    }
    let null_equality = join.null_equality;
    let projection = Projection::try_new(exprs, Arc::new(plan))?;
    Ok(LogicalPlan::Join(Join {
        schema: Arc::clone(&projection.schema),
        left: Arc::new(LogicalPlan::Projection(projection)),
        right: Arc::new(LogicalPlanBuilder::empty(false).build()?),
        on,
        filter: None,
        join_type: JoinType::LeftAnti,
        join_constraint: logical_expr::JoinConstraint::Using,
        null_equality,
        null_aware: false,
    }))
}

/// A real join on keys has columns on both sides.
pub fn remove_placeholder(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match node {
        LogicalPlan::Join(join)
            if join.join_constraint == logical_expr::JoinConstraint::Using
                && join.right.schema().fields().is_empty() =>
        {
            Transformed::yes(Arc::unwrap_or_clone(join.left))
        }
        other => Transformed::no(other),
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_loses_the_key_of_an_outer_join() {
    let sql = "SELECT * FROM (VALUES (1)) b(id) LEFT JOIN (VALUES (2)) a(id) USING (id)";
    super::stock::assert_fault(sql, "[]", file!()).await;
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_takes_the_bare_key_from_the_left() {
    let sql = "SELECT id FROM (VALUES (1)) a(id) RIGHT JOIN (VALUES (2)) b(id) USING (id)";
    super::stock::assert_fault(sql, "[]", file!()).await;
}
