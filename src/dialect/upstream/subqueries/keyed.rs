//! A subquery's rows for all the outer rows at once, and the steps that such plans are built with.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, JoinConstraint, JoinType, NullEquality, Result, ScalarValue};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, Filter, Join, LogicalPlan, Operator, Projection, SortExpr, binary_expr,
    lit, when,
};

use crate::dialect::plans::columns_of;

/// A plan with no outer columns. Its rows that pass the conditions for an outer row are the subquery's for that row.
pub struct Keyed {
    /// The subquery's columns, and then helper columns.
    pub rows: LogicalPlan,
    /// Of helper columns and outer columns.
    pub conditions: Vec<Expr>,
    /// Whether an outer row matches rows with only one value of the keys, so that they can be grouped by them.
    pub is_by_equality: bool,
    /// Once the rows are joined to the domain: each outer column, with the helper column that has its value.
    pub bindings: Vec<(Column, Column)>,
    /// Of helper columns. It matters only to a `LIMIT` above.
    pub order: Vec<SortExpr>,
}

impl Keyed {
    pub fn uncorrelated(rows: LogicalPlan) -> Self {
        Self { rows, conditions: Vec::new(), is_by_equality: true, bindings: Vec::new(), order: Vec::new() }
    }

    pub fn bound(rows: LogicalPlan, bindings: Vec<(Column, Column)>) -> Result<Self> {
        let same = |(outer, own): &(Column, Column)| {
            let field = Arc::clone(rows.schema().qualified_field_from_column(own)?.1);
            Ok(is_same(Expr::Column(own.clone()), Expr::OuterReferenceColumn(field, outer.clone())))
        };
        let conditions = bindings.iter().map(same).collect::<Result<_>>()?;
        Ok(Self { conditions, bindings, ..Self::uncorrelated(rows) })
    }

    /// The helper columns that the conditions read.
    pub fn keys(&self) -> Vec<Expr> {
        let mut keys = Vec::new();
        for condition in &self.conditions {
            let mut columns: Vec<_> = condition.column_refs().into_iter().cloned().collect();
            columns.sort();
            columns.retain(|column| !keys.contains(column));
            keys.append(&mut columns);
        }
        keys.into_iter().map(Expr::Column).collect()
    }

    pub fn helpers(&self) -> impl Iterator<Item = Expr> + use<> {
        let order: Vec<_> = self.order.iter().map(|key| key.expr.clone()).collect();
        self.keys().into_iter().chain(order)
    }

    /// Computes `value` as a new helper column.
    pub fn add(&mut self, value: Expr, names: &Names) -> Result<Expr> {
        let column = names.column();
        self.rows = extended(std::mem::take(&mut self.rows), [value.alias(&column.name)])?;
        Ok(Expr::Column(column))
    }
}

/// Gives helper columns names that are unique in the whole plan. They need no table's name.
#[derive(Default)]
pub struct Names(Cell<usize>);

impl Names {
    pub fn column(&self) -> Column {
        Column::new_unqualified(format!("(subquery {})", self.0.replace(self.0.get() + 1)))
    }
}

pub fn is_same(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::IsNotDistinctFrom, right)
}

/// `value` where `condition` is true, and otherwise `otherwise`.
pub fn either(condition: Expr, value: Expr, otherwise: ScalarValue) -> Result<Expr> {
    let mut case = when(condition, value);
    if otherwise.is_null() { case.end() } else { case.otherwise(lit(otherwise)) }
}

/// What an aggregate gives for no rows.
pub fn value_of_no_rows(aggregate: &Expr, input: &DFSchema) -> Result<ScalarValue> {
    match aggregate {
        Expr::Alias(alias) => value_of_no_rows(&alias.expr, input),
        // Every key is left out of the empty grouping set.
        Expr::AggregateFunction(call) if call.func.name() == "grouping" => {
            Ok(ScalarValue::from(((1u64 << call.params.args.len().min(31)) - 1) as i32))
        }
        Expr::AggregateFunction(call) => call.func.default_value(&aggregate.get_type(input)?),
        _ => Ok(ScalarValue::Null),
    }
}

/// Gives each column the table's name that it has in `schema`. The optimizer compares columns by both names.
pub fn qualified(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let qualify = |part: Expr| match &part {
        Expr::Column(column) if column.relation.is_none() => {
            Ok(Transformed::yes(Expr::Column(schema.qualified_field_from_column(column)?.into())))
        }
        _ => Ok(Transformed::no(part)),
    };
    expr.transform_up(qualify).data()
}

pub fn all_qualified(exprs: impl IntoIterator<Item = Expr>, input: &LogicalPlan) -> Result<Vec<Expr>> {
    exprs.into_iter().map(|expr| qualified(expr, input.schema())).collect()
}

pub fn projected(input: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    // DataFusion takes this column away once it has computed `grouping()` from it.
    let is_kept =
        |expr: &Expr| expr.try_as_col().is_none_or(|column| column.name != Aggregate::INTERNAL_GROUPING_ID);
    let exprs = exprs.into_iter().filter(is_kept);
    Projection::try_new(all_qualified(exprs, &input)?, Arc::new(input)).map(LogicalPlan::Projection)
}

pub fn extended(input: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let columns = columns_of(&input);
    projected(input, columns.into_iter().chain(exprs))
}

pub fn filtered(input: LogicalPlan, conditions: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    match conjunction(all_qualified(conditions, &input)?) {
        Some(condition) => Filter::try_new(condition, Arc::new(input)).map(LogicalPlan::Filter),
        None => Ok(input),
    }
}

pub fn joined(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    conditions: Vec<Expr>,
) -> Result<LogicalPlan> {
    let both = left.schema().join(right.schema())?;
    let condition = conjunction(conditions).or((kind != JoinType::Inner).then(|| lit(true)));
    let condition = condition.map(|condition| qualified(condition, &both)).transpose()?;
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Join::try_new(left, right, Vec::new(), condition, kind, JoinConstraint::On, nulls, false)
        .map(LogicalPlan::Join)
}

/// `value`, under the names of `column`.
pub fn named_as(value: Expr, column: &Column) -> Expr {
    match &value {
        Expr::Column(same) if same == column => value,
        _ => value.alias_qualified(column.relation.clone(), &column.name),
    }
}
