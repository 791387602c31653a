//! `DELETE`, `UPDATE` and `TRUNCATE` on a cached table, as a query whose rows replace the table's.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{Column, Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::{DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, WriteOp, lit, when};
use datafusion::physical_plan::collect;

use super::cache::CachedTable;
use crate::dialect::upstream::printed_subqueries::physical_plan;
use crate::dialect::upstream::rewrites::after_planning;

pub fn cached_target(dml: &DmlStatement) -> Option<CachedTable> {
    source_as_provider(&dml.target).ok()?.downcast_ref::<CachedTable>().cloned()
}

/// Returns how many rows were deleted or updated.
pub async fn run(state: &SessionState, table: &CachedTable, dml: &DmlStatement) -> Result<u64> {
    let rows_before = table.rows();
    let (new_values, input) = match (&dml.op, &*dml.input) {
        (WriteOp::Truncate, _) => {
            table.clear();
            return Ok(rows_before as u64);
        }
        (WriteOp::Update, LogicalPlan::Projection(projection)) => {
            (Some(&projection.expr), &*projection.input)
        }
        (_, input) => (None, input),
    };
    let (condition, scan) = match input {
        LogicalPlan::Filter(filter) => (filter.predicate.clone(), &*filter.input),
        _ => (lit(true), input),
    };
    if !matches!(scan, LogicalPlan::TableScan(_) | LogicalPlan::SubqueryAlias(_)) {
        return plan_err!(
            "DELETE and UPDATE take no LIMIT or FROM; use CREATE OR REPLACE TABLE {0} AS SELECT ... FROM {0}",
            dml.table_name
        );
    }
    let rows = || LogicalPlanBuilder::from(scan.clone());
    let Some(new_values) = new_values else {
        let kept = rows().filter(condition.is_not_true())?.build()?;
        table.replace(physical_plan(state, after_planning(kept)?).await?, state.task_ctx()).await?;
        return Ok(rows_before.saturating_sub(table.rows()) as u64);
    };

    let matching = rows().filter(condition.clone())?.aggregate(Vec::<Expr>::new(), [count_all()])?.build()?;
    let counts = collect(physical_plan(state, after_planning(matching)?).await?, state.task_ctx()).await?;
    // A column of its own, so that a condition such as `random() < 0.5` is decided once per row.
    let matches = Column::new_unqualified("(row is updated)");
    let columns: Vec<_> = scan.schema().columns().into_iter().map(Expr::Column).collect();
    let marked = rows().project(columns.iter().cloned().chain([condition.alias(&matches.name)]))?;
    let values = new_values.iter().zip(columns).zip(scan.schema().fields()).map(|((new, old), field)| {
        let new = new.clone().unalias();
        let value = if new == old { old } else { when(Expr::Column(matches.clone()), new).otherwise(old)? };
        Ok(value.alias(field.name()))
    });
    let updated = marked.project(values.collect::<Result<Vec<_>>>()?)?.build()?;
    table.replace(physical_plan(state, after_planning(updated)?).await?, state.task_ctx()).await?;
    Ok(counts.iter().flat_map(|batch| batch.column(0).as_primitive::<Int64Type>()).flatten().sum::<i64>()
        as u64)
}
