//! DataFusion does not merge the keys of an outer join with `USING` or `NATURAL`. The bare key is always the left
//! table's, and `*` shows that of the table whose name sorts first. Either may be NULL where the other is not.
//!
//! So such a join gets one more column for each key, with the merged value. It comes before the tables' own keys,
//! and its qualifier sorts before theirs, so DataFusion picks it for both. A placeholder join tells the planner
//! that they are all one key, and is removed after planning.
//!
//! DataFusion finds a key ambiguous after two joins on it, and so refuses a third. Such keys are merged too.
//! It also refuses `USING` with a subquery that has no name, and `SEMI JOIN` or `ANTI JOIN` without `LEFT`.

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
    self, Ident, JoinConstraint, JoinOperator, Query, Select, SelectItem, TableAlias, TableAliasColumnDef,
    TableFactor, TableWithJoins, VisitorMut,
};

use super::bare_using_keys::{self, Qualifiers};
use crate::dialect::syntax::{Flow, alias, last_part};

/// Starts the qualifier of a merged key. Unquoted, it is also the alias that marks a join, which no SQL can spell.
const MERGED: &str = "(join ";
/// Starts the mark of a join that only needs names for its subqueries.
const UNNAMED: &str = "(table ";

/// Puts each join that may need merged keys in brackets, with an alias that [`MergeKeys`] looks for.
#[derive(Default)]
pub struct MarkJoins {
    /// The joins marked so far. Equal ones get one mark, so that a subquery which is written twice stays one expression.
    marked: Vec<TableWithJoins>,
    open_exprs: usize,
    open_laterals: usize,
    /// Those of the latest `SELECT`.
    keys: Qualifiers,
}

impl MarkJoins {
    /// `needs_qualifier` says whether the planner would misread a key that has none.
    fn mark(&mut self, table: &mut TableWithJoins, has_star: bool, needs_qualifier: &impl Fn(&str) -> bool) {
        use JoinOperator::*;
        self.mark_within(&mut table.relation, has_star, needs_qualifier);
        let (mut follows_mark, mut joins_before) = (false, 0);
        let joins_by_name =
            table.joins.iter().filter(|join| pairs_by_name(&join.join_operator).is_some()).count();
        for mut join in std::mem::take(&mut table.joins) {
            let left_keys = self.keys.clone();
            self.mark_within(&mut join.relation, has_star, needs_qualifier);
            // Spark and DuckDB take these two without LEFT.
            join.join_operator = match join.join_operator {
                Semi(on) => LeftSemi(on),
                Anti(on) => LeftAnti(on),
                other => other,
            };
            self.keys.qualify(&mut join.join_operator);
            let Some((kind, constraint)) = pairs_by_name(&join.join_operator) else {
                table.joins.push(join);
                continue;
            };
            let left_table = table.joins.is_empty().then(|| table_name(&table.relation)).flatten();
            // The keys to merge even if the left table's would do, since the qualifier of that one is not known.
            let mut merged = Vec::new();
            for key in key_names(constraint) {
                let left = left_table.as_ref().or(left_keys.get(&key));
                match (kind, left) {
                    (JoinType::Right | JoinType::Full, _) => merged.push(key),
                    (JoinType::Inner | JoinType::Left, Some(left)) if !left.value.starts_with(MERGED) => {
                        self.keys.set(key, left.clone())
                    }
                    (JoinType::Inner | JoinType::Left, _) if left.is_some() || needs_qualifier(&key) => {
                        merged.push(key)
                    }
                    (JoinType::RightSemi | JoinType::RightAnti, _) => self.keys = Qualifiers::default(),
                    _ => {}
                }
            }
            let is_within_chain = joins_before > 0 && joins_before + 1 < joins_by_name;
            joins_before += 1;
            let is_merged = match kind {
                JoinType::Left | JoinType::Inner if is_within_chain => true,
                JoinType::Right | JoinType::Full => true,
                JoinType::Left => has_star || follows_mark || !merged.is_empty(),
                JoinType::Inner => follows_mark || !merged.is_empty(),
                _ => false,
            };
            let has_unnamed =
                is_unnamed(&join.relation) || (table.joins.is_empty() && is_unnamed(&table.relation));
            table.joins.push(join);
            if is_merged || has_unnamed {
                follows_mark |= is_merged;
                let index = self.marked.iter().position(|other| other == table).unwrap_or(self.marked.len());
                self.marked.extend((index == self.marked.len()).then(|| table.clone()));
                let name = format!("{}{})", if is_merged { MERGED } else { UNNAMED }, index + 1);
                merged.iter().for_each(|key| self.keys.set(key.clone(), Ident::with_quote('"', &name)));
                let columns = merged.into_iter().map(TableAliasColumnDef::from_name).collect();
                let mark = TableAlias { name: Ident::new(name), columns, ..alias("") };
                let relation =
                    TableFactor::NestedJoin { table_with_joins: Box::new(table.clone()), alias: Some(mark) };
                *table = TableWithJoins { relation, joins: Vec::new() };
            }
        }
    }

    fn mark_within(
        &mut self,
        factor: &mut TableFactor,
        has_star: bool,
        needs_qualifier: &impl Fn(&str) -> bool,
    ) {
        if let TableFactor::NestedJoin { table_with_joins, alias } = factor {
            let outside = self.keys.clone();
            self.mark(table_with_joins, has_star, needs_qualifier);
            if alias.is_some() {
                self.keys = outside;
            }
        }
    }
}

/// The type and constraint of a join with `USING` or `NATURAL`.
fn pairs_by_name(join: &JoinOperator) -> Option<(JoinType, &JoinConstraint)> {
    use JoinOperator::*;
    let (kind, constraint) = match join {
        Join(on) | Inner(on) => (JoinType::Inner, on),
        Left(on) | LeftOuter(on) => (JoinType::Left, on),
        Right(on) | RightOuter(on) => (JoinType::Right, on),
        FullOuter(on) => (JoinType::Full, on),
        LeftSemi(on) => (JoinType::LeftSemi, on),
        LeftAnti(on) => (JoinType::LeftAnti, on),
        RightSemi(on) => (JoinType::RightSemi, on),
        RightAnti(on) => (JoinType::RightAnti, on),
        _ => return None,
    };
    matches!(constraint, JoinConstraint::Using(_) | JoinConstraint::Natural).then_some((kind, constraint))
}

fn key_names(constraint: &JoinConstraint) -> Vec<String> {
    let JoinConstraint::Using(keys) = constraint else { return Vec::new() };
    keys.iter().filter_map(last_part).map(|key| key.value.clone()).collect()
}

fn table_name(factor: &TableFactor) -> Option<Ident> {
    match factor {
        TableFactor::Table { alias: Some(alias), .. } | TableFactor::Derived { alias: Some(alias), .. } => {
            Some(alias.name.clone())
        }
        TableFactor::Table { name, args: None, .. } => {
            last_part(name).filter(|name| name.quote_style != Some('\'')).cloned()
        }
        _ => None,
    }
}

fn is_unnamed(factor: &TableFactor) -> bool {
    matches!(
        factor,
        TableFactor::Derived { lateral: false, alias: None, .. }
            | TableFactor::Table { args: Some(_), alias: None, .. }
    )
}

impl VisitorMut for MarkJoins {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, _: &mut ast::Expr) -> Flow {
        self.open_exprs += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut ast::Expr) -> Flow {
        self.open_exprs -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        self.open_laterals += usize::from(matches!(factor, TableFactor::Derived { lateral: true, .. }));
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        self.open_laterals -= usize::from(matches!(factor, TableFactor::Derived { lateral: true, .. }));
        ControlFlow::Continue(())
    }

    fn post_visit_select(&mut self, select: &mut Select) -> Flow {
        let has_star = select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_)));
        let sees_outer = self.open_exprs + self.open_laterals > 0;
        let misread = bare_using_keys::misread_names(select, sees_outer);
        self.keys = Qualifiers::default();
        select.from.iter_mut().for_each(|table| self.mark(table, has_star, &|key| misread.contains(key)));
        self.keys.qualify_select(select);
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> Flow {
        // A subquery in ORDER BY has been visited since the SELECT, and has left no keys.
        std::mem::take(&mut self.keys).qualify_order(query);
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
            TableFactor::NestedJoin { table_with_joins, alias: Some(TableAlias { name, columns, .. }) }
                if name.quote_style.is_none()
                    && [MERGED, UNNAMED].iter().any(|mark| name.value.starts_with(mark)) =>
            {
                let mut join = plan_join(table_with_joins, &name.value, context)?;
                if name.value.starts_with(MERGED) {
                    join = merge_keys(join, &TableReference::bare(name.value), &columns)?;
                }
                Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(join, None))))
            }
            other => Ok(RelationPlanning::Original(Box::new(other))),
        }
    }
}

/// Gives a subquery that has no name one, if its columns would otherwise clash with the other side's.
fn plan_join(
    mut table: Box<TableWithJoins>,
    mark: &str,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let is_left_unnamed = table.joins.len() == 1 && is_unnamed(&table.relation);
    let is_lateral = |factor: &TableFactor| matches!(factor, TableFactor::Derived { lateral: true, .. });
    let last = table
        .joins
        .pop_if(|last| is_unnamed(&last.relation) || (is_left_unnamed && !is_lateral(&last.relation)));
    let mut left = context.plan(TableFactor::NestedJoin { table_with_joins: table, alias: None })?;
    let Some(last) = last else { return Ok(left) };
    let Some((kind, constraint)) = pairs_by_name(&last.join_operator) else { return Ok(left) };
    let mut right = context.plan(last.relation.clone())?;
    if left.schema().join(right.schema()).is_err() {
        let named = |side: LogicalPlan, name: &str| {
            LogicalPlanBuilder::from(side).alias(TableReference::bare(format!("{name} of {mark}")))?.build()
        };
        left = if is_left_unnamed { named(left, "left")? } else { left };
        right = if is_unnamed(&last.relation) { named(right, "right")? } else { right };
    }
    let mut keys = key_names(constraint);
    if keys.is_empty() {
        let names = right.schema().fields().iter().map(|field| field.name().clone());
        keys.extend(names.filter(|name| left.schema().has_column_with_unqualified_name(name)));
    }
    match keys.is_empty() {
        true => LogicalPlanBuilder::from(left).cross_join(right)?.build(),
        false => LogicalPlanBuilder::from(left)
            .join_using(right, kind, keys.into_iter().map(Column::from_name).collect())?
            .build(),
    }
}

fn is_merged(column: &Column) -> bool {
    column.relation.as_ref().is_some_and(|table| table.table().starts_with(MERGED))
}

/// The keys in `required` are merged even if the planner would pick the right column anyway.
fn merge_keys(
    plan: LogicalPlan,
    qualifier: &TableReference,
    required: &[TableAliasColumnDef],
) -> Result<LogicalPlan> {
    let LogicalPlan::Join(join) = &plan else { return Ok(plan) };
    let columns = plan.schema().columns();
    // Each key's name and merged value, and the pairs of columns that the planner must take for one.
    let (mut keys, mut on) = (Vec::new(), Vec::new());
    for (left, right) in &join.on {
        let Expr::Column(key) = left else { continue };
        let same_named: Vec<_> = columns.iter().filter(|column| column.name == key.name).collect();
        let is_left_picked =
            same_named.len() <= 2 && same_named.iter().all(|other| key <= *other && !is_merged(other));
        let value = match join.join_type {
            JoinType::Full => coalesce(vec![left.clone(), right.clone()]),
            JoinType::Right => right.clone(),
            _ if is_left_picked && required.iter().all(|other| other.name.value != key.name) => continue,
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

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_a_third_join_on_a_key() {
    let sql = "SELECT 1 FROM (VALUES (1)) a(id) JOIN (VALUES (1)) b(id) USING (id) \
               JOIN (VALUES (1)) c(id) USING (id) JOIN (VALUES (1)) d(id) USING (id)";
    super::stock::assert_fault(sql, "Ambiguous", file!()).await;
}
