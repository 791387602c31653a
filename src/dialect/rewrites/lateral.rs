//! Adds columns that are computed from each row to the tables of a `FROM`, which keep their own names.
//!
//! No subquery can do that, and DataFusion cannot run an `UNNEST` that reads the table beside it. So the step is
//! written into the syntax tree as a marked `UNNEST`, and [`LateralPlanner`] plans it.

use datafusion::common::{Column, NullHandling, Result, TableReference, UnnestOptions};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{self, LogicalPlan, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, Join, JoinConstraint, JoinOperator, TableAlias, TableAliasColumnDef, TableFactor,
    TableWithJoins,
};

use crate::dialect::build::{ident, nested};
use crate::dialect::plans::columns_of;
use crate::dialect::syntax::alias;

#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    /// Each expression is one value.
    Same,
    /// Each expression is a list, and a row is made for each position in the longest.
    PerElement,
    /// The same, but with one row of NULLs where all the lists are NULL or empty.
    PerElementOrNull,
}

impl Rows {
    fn mark(self) -> Ident {
        Ident::new(["(values)", "(elements)", "(elements or null)"][self as usize])
    }
}

pub struct NewColumn {
    pub name: String,
    pub expr: Expr,
    /// Where the elements are structs, the field to take.
    pub field: Option<String>,
}

/// `left` with `columns`, which belong to a table called `name`, and with only the rows that meet `condition`.
pub fn extend(
    left: Option<TableWithJoins>,
    name: &str,
    columns: Vec<NewColumn>,
    rows: Rows,
    condition: Option<Expr>,
) -> TableWithJoins {
    let names =
        columns.iter().map(|column| TableAliasColumnDef { name: ident(&column.name), data_type: None });
    let alias = Some(TableAlias { columns: names.collect(), ..alias(name) });
    let exprs = columns.into_iter().map(|NewColumn { expr, field, .. }| match field {
        Some(field) => Expr::Named { expr: Box::new(expr), name: ident(&field) },
        None => expr,
    });
    let mut relation = TableFactor::UNNEST {
        alias,
        array_exprs: exprs.collect(),
        with_offset: true,
        with_offset_alias: Some(rows.mark()),
        with_ordinality: false,
    };
    if let Some(left) = left {
        let join_operator = JoinOperator::Inner(condition.map_or(JoinConstraint::None, JoinConstraint::On));
        let join = Join { relation, global: false, join_operator };
        relation = nested(TableWithJoins { relation: nested(left), joins: vec![join] });
    }
    TableWithJoins { relation, joins: Vec::new() }
}

struct Step<'a> {
    alias: &'a TableAlias,
    exprs: &'a [Expr],
    rows: Rows,
}

impl<'a> Step<'a> {
    fn of(factor: &'a TableFactor) -> Option<Self> {
        let TableFactor::UNNEST { alias: Some(alias), array_exprs, with_offset_alias: Some(mark), .. } =
            factor
        else {
            return None;
        };
        let rows = [Rows::Same, Rows::PerElement, Rows::PerElementOrNull]
            .into_iter()
            .find(|rows| rows.mark() == *mark)?;
        Some(Self { alias, exprs: array_exprs, rows })
    }

    fn plan(
        &self,
        left: LogicalPlan,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<LogicalPlanBuilder> {
        let (mut inputs, mut outputs) = (Vec::new(), columns_of(&left));
        let temporary =
            |index: usize| Column::new_unqualified(format!("({} {index})", self.alias.name.value));
        for (written, column) in self.exprs.iter().zip(&self.alias.columns) {
            let (written, field) = match written {
                Expr::Named { expr, name } => (&**expr, Some(name.value.as_str())),
                other => (other, None),
            };
            let input = context.sql_to_expr(written.clone(), left.schema())?;
            // The fields of a struct share their list.
            let index =
                inputs.iter().position(|other| field.is_some() && *other == input).unwrap_or(inputs.len());
            if index == inputs.len() {
                inputs.push(input);
            }
            let output = field.into_iter().fold(logical_expr::Expr::Column(temporary(index)), get_field);
            outputs.push(
                output
                    .alias_qualified(Some(TableReference::bare(&*self.alias.name.value)), &column.name.value),
            );
        }
        let temporaries: Vec<_> = (0..inputs.len()).map(temporary).collect();
        let inputs = inputs.into_iter().zip(&temporaries).map(|(input, column)| input.alias(&column.name));
        let all = columns_of(&left).into_iter().chain(inputs);
        let mut plan = LogicalPlanBuilder::from(left).project(all)?;
        if self.rows != Rows::Same {
            let nulls = if self.rows == Rows::PerElement {
                NullHandling::Drop
            } else {
                NullHandling::PreserveAndExpandEmpty
            };
            plan = plan
                .unnest_columns_with_options(temporaries, UnnestOptions::new().with_null_handling(nulls))?;
        }
        plan.project(outputs)
    }
}

#[derive(Debug)]
pub struct LateralPlanner;

impl RelationPlanner for LateralPlanner {
    fn plan_relation(
        &self,
        factor: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let mut plan = None;
        if let Some(step) = Step::of(&factor) {
            plan = Some(step.plan(LogicalPlanBuilder::empty(true).build()?, context)?);
        } else if let TableFactor::NestedJoin { table_with_joins, alias: None } = &factor
            && let [join] = &table_with_joins.joins[..]
            && let Some(step) = Step::of(&join.relation)
        {
            let mut rows = step.plan(context.plan(table_with_joins.relation.clone())?, context)?;
            if let JoinOperator::Inner(JoinConstraint::On(condition)) = &join.join_operator {
                let condition = context.sql_to_expr(condition.clone(), rows.schema())?;
                rows = rows.filter(condition)?;
            }
            plan = Some(rows);
        }
        Ok(match plan {
            Some(plan) => RelationPlanning::Planned(Box::new(PlannedRelation::new(plan.build()?, None))),
            None => RelationPlanning::Original(Box::new(factor)),
        })
    }
}
