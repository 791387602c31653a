//! Joins one subquery to the outer rows, and gives the expression that takes its place.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result, ScalarValue, TableReference, internal_err, plan_err};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::expr::{SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, lit, scalar_subquery, when,
};

use super::decorrelate::{Decorrelation, bound};
use super::functions::at_most_one_row;
use super::keyed::{Names, either, extended, filtered, joined, projected, value_of_no_rows};
use super::outer_columns::{bind_expr, has_join, subquery_of};
use crate::dialect::plans::columns_of;

/// The rows of the query around the subqueries.
pub struct Outer<'a> {
    /// As they were before any subquery was joined to them.
    source: &'a LogicalPlan,
    pub rows: LogicalPlan,
    names: &'a Names,
}

/// `EXISTS`, or `operand op ANY`. `IN` and `ALL` are forms of the second.
struct Test {
    rows: LogicalPlan,
    /// Of the subquery's columns and the outer ones.
    conditions: Vec<Expr>,
    /// The operand, the operator and the subquery's value.
    comparison: Option<(Expr, Operator, Expr)>,
    is_negated: bool,
}

impl Test {
    fn compared(&self) -> Option<Expr> {
        self.comparison.clone().map(|(operand, op, value)| binary_expr(operand, op, value))
    }

    fn conditions_with(&self, more: Option<Expr>) -> Vec<Expr> {
        self.conditions.iter().cloned().chain(more).collect()
    }

    fn is_uncorrelated_exists(&self) -> bool {
        self.conditions.is_empty() && self.comparison.is_none()
    }
}

impl<'a> Outer<'a> {
    pub fn new(source: &'a LogicalPlan, names: &'a Names) -> Self {
        Self { source, rows: source.clone(), names }
    }

    fn join(&mut self, kind: JoinType, right: LogicalPlan, conditions: Vec<Expr>) -> Result<()> {
        self.rows = joined(std::mem::take(&mut self.rows), kind, right, conditions)?;
        Ok(())
    }

    /// Keeps the rows for which `subquery` is true, with a semi or anti join. It is not a scalar one.
    pub fn keep(&mut self, subquery: Expr, is_negated: bool) -> Result<()> {
        let mut test = self.test(subquery)?;
        test.is_negated ^= is_negated;
        if test.is_uncorrelated_exists() {
            let passes = self.outcome(test)?;
            self.rows = filtered(std::mem::take(&mut self.rows), [passes])?;
            return Ok(());
        }
        let compared = test.compared();
        if !test.is_negated {
            return self.join(JoinType::LeftSemi, test.rows.clone(), test.conditions_with(compared));
        }
        if !test.conditions.is_empty() {
            return self.join(
                JoinType::LeftAnti,
                test.rows.clone(),
                test.conditions_with(compared.map(Expr::is_not_false)),
            );
        }
        // The equality stays bare, so that it is the key of a hash join.
        let is_known = !self.has_unknown(&test)?;
        self.rows = filtered(std::mem::take(&mut self.rows), [is_known])?;
        self.join(JoinType::LeftAnti, test.rows.clone(), test.conditions_with(compared))
    }

    pub fn value(&mut self, subquery: Expr) -> Result<Expr> {
        match &subquery {
            Expr::ScalarSubquery(scalar) => self.scalar(&scalar.subquery),
            _ => self.test(subquery).and_then(|test| self.outcome(test)),
        }
    }

    fn test(&mut self, expr: Expr) -> Result<Test> {
        let Some(plan) = subquery_of(&expr).map(|subquery| Arc::clone(&subquery.subquery)) else {
            return internal_err!("expected a subquery");
        };
        let (comparison, is_negated) = match expr {
            Expr::InSubquery(test) => (Some((*test.expr, Operator::Eq)), test.negated),
            Expr::SetComparison(SetComparison { expr, op, quantifier: SetQuantifier::Any, .. }) => {
                (Some((*expr, op)), false)
            }
            Expr::SetComparison(SetComparison { expr, op, .. }) => match op.negate() {
                Some(opposite) => (Some((*expr, opposite)), true),
                None => return plan_err!("ALL takes =, <>, <, <=, > or >=, and not {op}"),
            },
            other => (None, matches!(other, Expr::Exists(exists) if exists.negated)),
        };
        let decorrelation = Decorrelation::new(self.source, &plan, self.names)?;
        let mut keyed =
            decorrelation.keyed(if comparison.is_some() { &plan } else { deciding_step(&plan) })?;
        let mut columns = keyed.keys();
        let comparison = match comparison {
            Some((mut operand, op)) => {
                if operand.is_volatile() {
                    let once = self.names.column();
                    self.rows = extended(std::mem::take(&mut self.rows), [operand.alias(&once.name)])?;
                    operand = Expr::Column(once);
                }
                let value = keyed.add(columns_of(&plan).remove(0), self.names)?;
                columns.push(value.clone());
                Some((operand, op, value))
            }
            None => None,
        };
        if columns.is_empty() {
            columns.push(lit(true).alias(self.names.column().name));
        }
        let conditions = bound(keyed.conditions, &decorrelation.columns)?;
        Ok(Test { rows: projected(keyed.rows, columns)?, conditions, comparison, is_negated })
    }

    fn outcome(&mut self, test: Test) -> Result<Expr> {
        let is_found = match test.is_uncorrelated_exists() {
            true => self.has_rows(test.rows.clone())?,
            false => self.has_match(&test, test.compared())?,
        };
        let value = match test.comparison {
            Some(_) => {
                let unknown = lit(ScalarValue::Boolean(None));
                when(is_found, lit(true)).when(self.has_unknown(&test)?, unknown).otherwise(lit(false))?
            }
            None => is_found,
        };
        Ok(if test.is_negated { !value } else { value })
    }

    /// Whether the comparison is NULL for some row of the subquery.
    fn has_unknown(&mut self, test: &Test) -> Result<Expr> {
        match test.comparison.clone() {
            Some((operand, _, value)) if test.conditions.is_empty() => {
                let has_null = self.has_rows(filtered(test.rows.clone(), [value.is_null()])?)?;
                Ok(has_null.or(operand.is_null().and(self.has_rows(test.rows.clone())?)))
            }
            _ => self.has_match(test, test.compared().map(Expr::is_null)),
        }
    }

    fn has_rows(&self, uncorrelated: LogicalPlan) -> Result<Expr> {
        let first = LogicalPlanBuilder::from(uncorrelated).limit(0, Some(1))?.build()?;
        let rows = Aggregate::try_new(
            Arc::new(first),
            Vec::new(),
            vec![count(lit(1)).alias(self.names.column().name)],
        )?;
        Ok(scalar_subquery(Arc::new(LogicalPlan::Aggregate(rows))).gt(lit(0i64)))
    }

    fn has_match(&mut self, test: &Test, more: Option<Expr>) -> Result<Expr> {
        // A mark join names its column after the table on its right.
        let (table, has_match) = (self.names.column().name, self.names.column());
        let right = LogicalPlanBuilder::from(test.rows.clone()).alias(TableReference::bare(&*table))?;
        let columns = columns_of(&self.rows);
        self.join(JoinType::LeftMark, right.build()?, test.conditions_with(more))?;
        let mark = columns_of(&self.rows).pop().map(|mark| mark.alias(&has_match.name));
        self.rows = projected(std::mem::take(&mut self.rows), columns.into_iter().chain(mark))?;
        Ok(Expr::Column(has_match))
    }

    fn scalar(&mut self, plan: &LogicalPlan) -> Result<Expr> {
        let value = columns_of(plan).remove(0);
        let one_row = match OneRow::of(plan, value.clone(), Vec::new())? {
            Some(one_row) => one_row,
            None => {
                let (rows, first) = (self.names.column(), self.names.column());
                let calls =
                    vec![count(lit(1)).alias(&rows.name), first_value(value, Vec::new()).alias(&first.name)];
                let aggregate = Aggregate::try_new(Arc::new(plan.clone()), Vec::new(), calls)?;
                OneRow {
                    aggregate,
                    value: Expr::Column(first),
                    having: vec![at_most_one_row(Expr::Column(rows))],
                }
            }
        };
        let decorrelation = Decorrelation::new(self.source, plan, self.names)?;
        let aggregate = LogicalPlan::Aggregate(one_row.aggregate.clone());
        let keyed = decorrelation.grouped(&aggregate)?;
        let (is_matched, mut columns, mut values) = (self.names.column(), keyed.keys(), Vec::new());
        columns.push(lit(true).alias(&is_matched.name));
        for (column, call) in columns_of(&aggregate).into_iter().zip(&one_row.aggregate.aggr_expr) {
            let own = self.names.column();
            columns.push(column.alias(&own.name));
            values.push(match value_of_no_rows(call, one_row.aggregate.input.schema())? {
                empty if empty.is_null() => Expr::Column(own),
                empty => either(Expr::Column(is_matched.clone()).is_not_null(), Expr::Column(own), empty)?,
            });
        }
        self.join(
            JoinType::Left,
            projected(keyed.rows, columns)?,
            bound(keyed.conditions, &decorrelation.columns)?,
        )?;
        let value = match conjunction(one_row.having) {
            Some(having) => either(having, one_row.value, ScalarValue::Null)?,
            None => one_row.value,
        };
        bind_expr(inlined(value, &aggregate, &values)?, &[], &decorrelation.columns)
    }
}

/// A subquery that is an aggregate with no `GROUP BY`. Its value is computed after the join, where the rows that
/// matched nothing are known.
struct OneRow {
    aggregate: Aggregate,
    /// This and `having` are of the aggregate's columns.
    value: Expr,
    having: Vec<Expr>,
}

impl OneRow {
    fn of(plan: &LogicalPlan, value: Expr, mut having: Vec<Expr>) -> Result<Option<Self>> {
        let (input, exprs) = match plan {
            LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => {
                return Ok(Some(Self { aggregate: aggregate.clone(), value, having }));
            }
            _ if plan.expressions().iter().any(|expr| has_join(expr) || expr.is_volatile()) => {
                return Ok(None);
            }
            LogicalPlan::Projection(projection) => (&projection.input, projection.expr.clone()),
            LogicalPlan::SubqueryAlias(named) => (&named.input, columns_of(&named.input)),
            LogicalPlan::Filter(filter) => {
                having.push(filter.predicate.clone());
                return Self::of(&filter.input, value, having);
            }
            _ => return Ok(None),
        };
        let having = having.into_iter().map(|condition| inlined(condition, plan, &exprs));
        Self::of(input, inlined(value, plan, &exprs)?, having.collect::<Result<_>>()?)
    }
}

/// Replaces each column of `plan` in `expr` with the value at its position.
fn inlined(expr: Expr, plan: &LogicalPlan, values: &[Expr]) -> Result<Expr> {
    let value =
        |column: &Column| plan.schema().index_of_column(column).map(|at| values[at].clone().unalias());
    let replaced = expr.transform_up(|part| match &part {
        Expr::Column(column) => value(column).map(Transformed::yes),
        _ => Ok(Transformed::no(part)),
    });
    replaced.data()
}

/// The highest step of `plan` that can change whether it has rows.
fn deciding_step(plan: &LogicalPlan) -> &LogicalPlan {
    let is_positive = |count: &Expr| matches!(count, Expr::Literal(ScalarValue::Int64(Some(1..)), _));
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::Distinct(_) | LogicalPlan::SubqueryAlias(_) => {
            deciding_step(plan.inputs()[0])
        }
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => deciding_step(&sort.input),
        LogicalPlan::Limit(limit)
            if limit.skip.is_none() && limit.fetch.as_deref().is_none_or(is_positive) =>
        {
            deciding_step(&limit.input)
        }
        _ => plan,
    }
}
