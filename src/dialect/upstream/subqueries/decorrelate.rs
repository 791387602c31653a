//! Frees a subquery's plan of outer columns.
//!
//! A correlated condition moves up the plan, to become that of the join with the outer rows. An equality can pass an
//! aggregate, a window or a limit, which is then done for each value of its inner side. Where that is not enough, the
//! rows are joined to the *domain*, the distinct values of the outer columns, and those columns become the keys.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result, plan_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::logical_plan::builder::unnest_with_options;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, DistinctOn, Expr, ExprSchemable, GroupingSet, Join, LogicalPlan,
    LogicalPlanBuilder, Operator, SortExpr, SubqueryAlias, Union, Window, binary_expr, lit,
};

use super::keyed::{
    Keyed, Names, all_qualified, either, extended, filtered, joined, named_as, projected, qualified,
    value_of_no_rows,
};
use super::outer_columns::{
    Bindings, bind_expr, bind_lateral, has_join, input_schemas, is_correlated, is_lateral, outer_columns,
    reads_outer,
};
use crate::dialect::plans::{columns_of, is_random, map_named_exprs};

pub struct Decorrelation<'a> {
    /// The rows of the query around the subquery.
    outer: &'a LogicalPlan,
    /// Each column that the subquery reads from them, as it is written there and as it is named in `outer`.
    pub columns: Vec<(Column, Column)>,
    pub names: &'a Names,
}

impl<'a> Decorrelation<'a> {
    pub fn new(outer: &'a LogicalPlan, subquery: &LogicalPlan, names: &'a Names) -> Result<Self> {
        let find = |column: Column| match outer.schema().qualified_field_from_column(&column) {
            Ok(found) => Ok((column, found.into())),
            Err(_) => {
                plan_err!("a subquery cannot read {column} here; in a grouped query, add it to GROUP BY")
            }
        };
        Ok(Self {
            outer,
            columns: outer_columns(subquery).into_iter().map(find).collect::<Result<_>>()?,
            names,
        })
    }

    pub fn keyed(&self, plan: &LogicalPlan) -> Result<Keyed> {
        if !is_lateral(plan) {
            return Ok(Keyed::uncorrelated(plan.clone()));
        }
        match plan {
            LogicalPlan::Subquery(lateral) => self.keyed(&lateral.subquery),
            LogicalPlan::SubqueryAlias(named) => {
                let input = self.keyed(&named.input)?;
                let rows = SubqueryAlias::try_new(Arc::new(input.rows), named.alias.clone())?;
                Ok(Keyed { rows: LogicalPlan::SubqueryAlias(rows), ..input })
            }
            LogicalPlan::Filter(filter) => self.filter(self.keyed(&filter.input)?, &filter.predicate, plan),
            LogicalPlan::Projection(_) => {
                let (input, node) = self.input_of(plan, false)?;
                let exprs = node.expressions().into_iter().chain(input.helpers());
                Ok(Keyed { rows: projected(input.rows, exprs)?, ..input })
            }
            LogicalPlan::Sort(_) => {
                let (input, node) = self.input_of(plan, false)?;
                let LogicalPlan::Sort(sort) = node else { return Ok(input) };
                let sorted = self.sorted(input, &sort.expr)?;
                match sort.fetch {
                    Some(fetch) => self.limited(sorted, Vec::new(), None, Some(lit(fetch as i64))),
                    None => Ok(sorted),
                }
            }
            LogicalPlan::Limit(limit) => {
                let (skip, fetch) = (limit.skip.as_deref().cloned(), limit.fetch.as_deref().cloned());
                self.limited(self.keyed(&limit.input)?, Vec::new(), skip, fetch)
            }
            LogicalPlan::Distinct(Distinct::All(_)) => {
                let (input, _) = self.input_of(plan, true)?;
                let columns = columns_of(plan).into_iter().chain(input.keys());
                let rows = LogicalPlan::Distinct(Distinct::All(Arc::new(projected(input.rows, columns)?)));
                Ok(Keyed { rows, order: Vec::new(), ..input })
            }
            LogicalPlan::Distinct(Distinct::On(_)) => {
                let (input, node) = self.input_of(plan, true)?;
                let LogicalPlan::Distinct(Distinct::On(distinct)) = node else { return Ok(input) };
                let DistinctOn { on_expr, select_expr, sort_expr, .. } = distinct;
                let sorted = self.sorted(input, &sort_expr.unwrap_or_default())?;
                let first = self.limited(sorted, on_expr, None, Some(lit(1i64)))?;
                let exprs = select_expr.into_iter().chain(first.helpers());
                Ok(Keyed { rows: projected(first.rows, exprs)?, ..first })
            }
            LogicalPlan::Window(_) => {
                let (input, node) = self.input_of(plan, true)?;
                let keys = all_qualified(input.keys(), &input.rows)?;
                let node = map_named_exprs(node, |call| partitioned(call, &keys))?.data;
                let rows =
                    Window::try_new(all_qualified(node.expressions(), &input.rows)?, Arc::new(input.rows))?;
                Ok(Keyed { rows: LogicalPlan::Window(rows), order: Vec::new(), ..input })
            }
            LogicalPlan::Unnest(unnest) => {
                let input = self.keyed(&unnest.input)?;
                let rows =
                    unnest_with_options(input.rows, unnest.exec_columns.clone(), unnest.options.clone())?;
                Ok(Keyed { rows, ..input })
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(plan, aggregate),
            LogicalPlan::Join(join) => self.join(plan, join),
            LogicalPlan::Union(union) => self.union(union.inputs.iter().map(|input| &**input), plan),
            LogicalPlan::Values(values) => {
                let row = |cells: &Vec<Expr>| {
                    let cells = cells.iter().cloned().zip(plan.schema().columns());
                    projected(
                        LogicalPlanBuilder::empty(true).build()?,
                        cells.map(|(cell, name)| named_as(cell, &name)),
                    )
                };
                self.union(values.values.iter().map(row).collect::<Result<Vec<_>>>()?.iter(), plan)
            }
            _ => plan_err!(
                "a recursive query cannot read the columns of a query around it; join it to that query"
            ),
        }
    }

    /// The input of a step that has one, and the step with no outer column left in its expressions.
    fn input_of(&self, node: &LogicalPlan, needs_equality: bool) -> Result<(Keyed, LogicalPlan)> {
        let mut input = self.keyed(node.inputs()[0])?;
        let is_correlated = node.expressions().iter().any(|expr| reads_outer(expr, node));
        if is_correlated || (needs_equality && !input.is_by_equality) {
            input = self.bind(input)?;
        }
        let inputs = input_schemas(node);
        let node = map_named_exprs(node.clone(), |expr| {
            bind_expr(expr, &inputs, &input.bindings).map(Transformed::yes)
        });
        Ok((input, node.data()?))
    }

    fn bind(&self, keyed: Keyed) -> Result<Keyed> {
        if keyed.bindings.is_empty() { self.join_domain(keyed, JoinType::Inner) } else { Ok(keyed) }
    }

    fn join_domain(&self, keyed: Keyed, kind: JoinType) -> Result<Keyed> {
        let outer = with_every_row(self.outer.clone())?;
        if is_random(&outer)? {
            return plan_err!(
                "this subquery needs the rows around it twice, and they depend on random(); store them with CREATE TABLE first"
            );
        }
        let bindings: Vec<_> =
            self.columns.iter().map(|(column, _)| (column.clone(), self.names.column())).collect();
        let values = self.columns.iter().zip(&bindings);
        let values = values.map(|((_, column), (_, own))| Expr::Column(column.clone()).alias(&own.name));
        let domain = LogicalPlan::Distinct(Distinct::All(Arc::new(projected(outer, values)?)));
        let rows = joined(domain, kind, keyed.rows, bound(keyed.conditions, &bindings)?)?;
        Ok(Keyed { order: keyed.order, ..Keyed::bound(rows, bindings)? })
    }

    fn filter(&self, mut input: Keyed, predicate: &Expr, node: &LogicalPlan) -> Result<Keyed> {
        let (correlated, plain): (Vec<_>, Vec<_>) =
            split_conjunction(predicate).into_iter().cloned().partition(|part| reads_outer(part, node));
        input.rows = filtered(input.rows, plain)?;
        let (staying, moving): (Vec<_>, Vec<_>) =
            correlated.into_iter().partition(|part| has_join(part) || !input.bindings.is_empty());
        for condition in moving {
            self.move_up(&mut input, condition)?;
        }
        if !staying.is_empty() {
            input = self.bind(input)?;
            let bind = |condition| bind_expr(condition, &input_schemas(node), &input.bindings);
            input.rows = filtered(input.rows, staying.into_iter().map(bind).collect::<Result<Vec<_>>>()?)?;
        }
        Ok(input)
    }

    fn move_up(&self, input: &mut Keyed, condition: Expr) -> Result<()> {
        if let Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Eq | Operator::IsNotDistinctFrom),
            right,
        }) = &condition
        {
            for (inner, outer) in [(left, right), (right, left)] {
                let schema = input.rows.schema();
                if !inner.contains_outer()
                    && !outer.any_column_refs()
                    && compares_exactly(&inner.get_type(schema)?, &outer.get_type(schema)?)
                {
                    let key = input.add((**inner).clone(), self.names)?;
                    input.conditions.push(binary_expr(key, *op, (**outer).clone()));
                    return Ok(());
                }
            }
        }
        input.is_by_equality &= !condition.any_column_refs();
        let condition = condition.transform_up(|part| match part {
            Expr::Column(_) => input.add(part, self.names).map(Transformed::yes),
            _ => Ok(Transformed::no(part)),
        })?;
        input.conditions.push(condition.data);
        Ok(())
    }

    fn sorted(&self, mut input: Keyed, order: &[SortExpr]) -> Result<Keyed> {
        let order = order.iter().map(|key| Ok(key.with_expr(input.add(key.expr.clone(), self.names)?)));
        Ok(Keyed { order: order.collect::<Result<_>>()?, ..input })
    }

    /// Keeps a range of the rows of each outer row and each value of `groups`.
    fn limited(
        &self,
        input: Keyed,
        groups: Vec<Expr>,
        skip: Option<Expr>,
        fetch: Option<Expr>,
    ) -> Result<Keyed> {
        let input = if input.is_by_equality { input } else { self.bind(input)? };
        let (mut call, number) = (row_number(), self.names.column());
        if let Expr::WindowFunction(call) = &mut call {
            call.params.partition_by = input.keys().into_iter().chain(groups).collect();
            call.params.order_by = input.order.clone();
        }
        let call = qualified(call, input.rows.schema())?.alias(&number.name);
        let rows = LogicalPlan::Window(Window::try_new(vec![call], Arc::new(input.rows))?);
        let count = |count: Expr| count.cast_to(&DataType::UInt64, rows.schema());
        let after = skip.clone().map(|skip| Ok(Expr::Column(number.clone()).gt(count(skip)?)));
        let end = fetch.map(|fetch| skip.into_iter().fold(fetch, |end, skip| end + skip));
        let within = end.map(|end| Ok(Expr::Column(number).lt_eq(count(end)?)));
        let conditions = after.into_iter().chain(within).collect::<Result<Vec<_>>>()?;
        Ok(Keyed { rows: filtered(rows, conditions)?, ..input })
    }

    /// The aggregate for each value of the keys. It lacks the row that an aggregate with no keys gives for no rows.
    pub fn grouped(&self, plan: &LogicalPlan) -> Result<Keyed> {
        let (input, node) = self.input_of(plan, true)?;
        let LogicalPlan::Aggregate(Aggregate { group_expr, aggr_expr, .. }) = node else { return Ok(input) };
        let groups = match grouping_sets(&group_expr) {
            Some(sets) => {
                let sets = sets.into_iter().map(|set| [set, input.keys()].concat());
                vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets.collect()))]
            }
            None => [group_expr, input.keys()].concat(),
        };
        let (groups, aggregates) =
            (all_qualified(groups, &input.rows)?, all_qualified(aggr_expr, &input.rows)?);
        let rows = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input.rows), groups, aggregates)?);
        Ok(Keyed { rows, order: Vec::new(), ..input })
    }

    fn aggregate(&self, plan: &LogicalPlan, aggregate: &Aggregate) -> Result<Keyed> {
        let mut grouped = self.grouped(plan)?;
        let sets = grouping_sets(&aggregate.group_expr).unwrap_or_else(|| vec![aggregate.group_expr.clone()]);
        let totals = sets.iter().filter(|set| set.is_empty()).count();
        if totals == 0 {
            return Ok(grouped);
        }
        // An outer row that has no rows gets one for each empty grouping set.
        let is_matched = grouped.add(lit(true), self.names)?.is_not_null();
        let mut all = self.join_domain(grouped, JoinType::Left)?;
        if totals > 1 {
            let copy = self.names.column();
            let copies =
                LogicalPlanBuilder::values((0..totals as i64).map(|copy| vec![lit(copy)]).collect())?
                    .build()?;
            let number = columns_of(&copies).remove(0).alias(&copy.name);
            let copied = joined(all.rows, JoinType::Inner, projected(copies, [number])?, Vec::new())?;
            all.rows = filtered(copied, [Expr::Column(copy).eq(lit(0i64)).or(!is_matched.clone())])?;
        }
        let mut columns = plan.schema().columns();
        let aggregates = columns.split_off(columns.len() - aggregate.aggr_expr.len());
        let mut exprs: Vec<_> = columns.into_iter().map(Expr::Column).collect();
        for (column, call) in aggregates.iter().zip(&aggregate.aggr_expr) {
            let value = Expr::Column(column.clone());
            exprs.push(match value_of_no_rows(call, aggregate.input.schema())? {
                empty if empty.is_null() => value,
                empty => named_as(either(is_matched.clone(), value, empty)?, column),
            });
        }
        exprs.extend(all.keys());
        Ok(Keyed { rows: projected(all.rows, exprs)?, ..all })
    }

    fn union<'p>(&self, inputs: impl Iterator<Item = &'p LogicalPlan>, plan: &LogicalPlan) -> Result<Keyed> {
        let bindings: Vec<_> =
            self.columns.iter().map(|(column, _)| (column.clone(), self.names.column())).collect();
        let mut branches = Vec::new();
        for input in inputs {
            let keyed = self.bind(self.keyed(input)?)?;
            let values = columns_of(input)
                .into_iter()
                .chain(keyed.bindings.into_iter().map(|(_, own)| Expr::Column(own)));
            let names =
                plan.schema().columns().into_iter().chain(bindings.iter().map(|(_, own)| own.clone()));
            branches.push(Arc::new(projected(
                keyed.rows,
                values.zip(names).map(|(value, name)| value.alias(name.name)),
            )?));
        }
        let rows = match &branches[..] {
            [only] => (**only).clone(),
            _ => LogicalPlan::Union(Union::try_new_with_loose_types(branches)?),
        };
        Keyed::bound(rows, bindings)
    }

    fn join(&self, plan: &LogicalPlan, join: &Join) -> Result<Keyed> {
        use JoinType::{Full, Inner, Right, RightAnti, RightMark, RightSemi};
        let rebuilt = |left: LogicalPlan, right: LogicalPlan, conditions: Vec<Expr>| {
            let both = left.schema().join(right.schema())?;
            let filter = conjunction(conditions).map(|condition| qualified(condition, &both)).transpose()?;
            let (left, right) = (Arc::new(left), Arc::new(right));
            LogicalPlan::Join(Join { left, right, filter, ..join.clone() }).recompute_schema()
        };
        let own_condition = |bindings: &Bindings| {
            let bind = |condition: &Expr| bind_expr(condition.clone(), &input_schemas(plan), bindings);
            join.filter.iter().map(bind).collect::<Result<Vec<_>>>()
        };
        let is_lateral =
            outer_columns(&join.right).iter().any(|column| join.left.schema().has_column(column));
        if is_lateral {
            // It stays lateral, and is turned into a plain join later.
            let left = self.bind(self.keyed(&join.left)?)?;
            let right = bind_lateral((*join.right).clone(), join.left.schema(), &left.bindings)?;
            return Ok(Keyed {
                rows: rebuilt(left.rows, right, own_condition(&left.bindings)?)?,
                order: Vec::new(),
                ..left
            });
        }
        let (left, right) = (self.keyed(&join.left)?, self.keyed(&join.right)?);
        let has_outer_condition = join.filter.as_ref().is_some_and(|condition| reads_outer(condition, plan));
        if join.join_type == Inner {
            let both = Keyed {
                is_by_equality: left.is_by_equality && right.is_by_equality,
                conditions: [left.conditions, right.conditions].concat(),
                ..Keyed::uncorrelated(rebuilt(left.rows, right.rows, Vec::new())?)
            };
            return match &join.filter {
                Some(condition) => self.filter(both, condition, plan),
                None => Ok(both),
            };
        }
        let keeps_right = matches!(join.join_type, Right | RightSemi | RightAnti | RightMark);
        let (mut kept, mut other) = if keeps_right { (right, left) } else { (left, right) };
        if join.join_type == Full {
            other = self.bind(other)?;
        }
        if has_outer_condition || !other.conditions.is_empty() {
            kept = self.bind(kept)?;
        }
        let conditions = [own_condition(&kept.bindings)?, bound(other.conditions, &kept.bindings)?].concat();
        let rows = match keeps_right {
            true => rebuilt(other.rows, kept.rows, conditions)?,
            false => rebuilt(kept.rows, other.rows, conditions)?,
        };
        if join.join_type != Full {
            return Ok(Keyed { rows, order: Vec::new(), ..kept });
        }
        let (mut merged, mut bindings) = (Vec::new(), Vec::new());
        for ((outer, left), (_, right)) in kept.bindings.into_iter().zip(other.bindings) {
            let own = self.names.column();
            merged.push(coalesce(vec![Expr::Column(left), Expr::Column(right)]).alias(&own.name));
            bindings.push((outer, own));
        }
        Keyed::bound(extended(rows, merged)?, bindings)
    }
}

pub fn bound(conditions: Vec<Expr>, bindings: &Bindings) -> Result<Vec<Expr>> {
    conditions.into_iter().map(|condition| bind_expr(condition, &[], bindings)).collect()
}

/// Whether two different values of `inner` stay different when they are cast to be compared with `outer`.
fn compares_exactly(inner: &DataType, outer: &DataType) -> bool {
    inner == outer || (inner.is_integer() && outer.is_integer()) || (inner.is_string() && outer.is_string())
}

fn partitioned(call: Expr, keys: &[Expr]) -> Result<Transformed<Expr>> {
    call.transform_up(|mut part| {
        if let Expr::WindowFunction(call) = &mut part {
            call.params.partition_by.extend_from_slice(keys);
        }
        Ok(Transformed::yes(part))
    })
}

/// A planned aggregate has `ROLLUP` or `CUBE` only as its one key.
fn grouping_sets(keys: &[Expr]) -> Option<Vec<Vec<Expr>>> {
    let [Expr::GroupingSet(sets)] = keys else { return None };
    Some(match sets {
        GroupingSet::GroupingSets(sets) => sets.clone(),
        GroupingSet::Rollup(keys) => (0..=keys.len()).rev().map(|length| keys[..length].to_vec()).collect(),
        GroupingSet::Cube(keys) => keys.iter().fold(vec![Vec::new()], |sets, key| {
            sets.into_iter().flat_map(|set| [[&set[..], std::slice::from_ref(key)].concat(), set]).collect()
        }),
    })
}

/// `plan` without the limits and samples that could keep other rows in a second run. Extra values in the domain do no harm.
fn with_every_row(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        // The right side of a lateral join has its limit for each left row.
        _ if is_correlated(&plan) => Ok(plan),
        LogicalPlan::Limit(limit) => with_every_row(Arc::unwrap_or_clone(limit.input)),
        LogicalPlan::Sort(sort) => with_every_row(Arc::unwrap_or_clone(sort.input)),
        LogicalPlan::Filter(filter) if filter.predicate.is_volatile() => {
            with_every_row(Arc::unwrap_or_clone(filter.input))
        }
        LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::Distinct(Distinct::All(_))
        | LogicalPlan::Join(Join { join_type: JoinType::Inner, .. }) => {
            plan.map_children(|input| with_every_row(input).map(Transformed::yes)).data()
        }
        _ => Ok(plan),
    }
}
