//! DataFusion prints an expression for every batch to name it, and a scalar subquery prints as its value. With a
//! model of many megabytes, that takes longer than the query.
//!
//! So each `(SELECT model FROM m)` is run first, and replaced by a function that returns its value.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Subquery, Volatility, lit, scalar_subquery,
};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;

use super::lost_orders;
use crate::dialect::types::holds;
use crate::values::is_fitted;

pub async fn physical_plan(state: &SessionState, mut plan: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    let mut models = 0;
    while let Some(subquery) = innermost_model(&plan)? {
        models += 1;
        let function =
            constant_function(format!("held_model_{models}"), evaluate(state, &subquery.subquery).await?);
        // With a subquery for an argument the call is not folded into a literal, which would print too.
        let unfoldable = LogicalPlanBuilder::empty(true).project([lit(true)])?.build()?;
        let call = function.call(vec![scalar_subquery(Arc::new(unfoldable))]);
        plan = replace_expr(plan, &Expr::ScalarSubquery(subquery), &call)?;
    }
    lost_orders::physical_plan(state, &plan).await
}

/// An uncorrelated subquery that gives a model and has no other such subquery inside it.
fn innermost_model(plan: &LogicalPlan) -> Result<Option<Subquery>> {
    let mut found = None;
    plan.apply_with_subqueries(|step| {
        step.apply_expressions(|expr| {
            expr.apply(|expr| {
                if let Expr::ScalarSubquery(subquery) = expr
                    && subquery.outer_ref_columns.is_empty()
                    && let [field] = &subquery.subquery.schema().fields()[..]
                    && holds(field.data_type(), is_fitted)
                {
                    // Outer subqueries are met first, so the last one met is innermost.
                    found = Some(subquery.clone());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(found)
}

/// A function that ignores its one argument and gives `value`. The name must be unique within a plan.
pub fn constant_function(name: String, value: ScalarValue) -> ScalarUDF {
    ScalarUDF::new_from_impl(ConstantFunction {
        name,
        value,
        signature: Signature::any(1, Volatility::Immutable),
    })
}

/// The value of a call of a [`constant_function`].
#[cfg(feature = "cluster")]
pub fn constant_value(expr: &Expr) -> Option<&ScalarValue> {
    let Expr::ScalarFunction(call) = expr else { return None };
    Some(&(call.func.inner().as_ref() as &dyn std::any::Any).downcast_ref::<ConstantFunction>()?.value)
}

async fn evaluate(state: &SessionState, subquery: &LogicalPlan) -> Result<ScalarValue> {
    let mut batches = execute_stream(state.create_physical_plan(subquery).await?, state.task_ctx())?;
    let mut rows = RecordBatch::new_empty(batches.schema());
    while let Some(batch) = batches.try_next().await? {
        if rows.num_rows() + batch.num_rows() > 1 {
            return too_many_rows(&rows);
        }
        if batch.num_rows() == 1 {
            rows = batch;
        }
    }
    only_value(&rows)
}

/// The value of a scalar subquery that gave these rows.
pub fn only_value(rows: &RecordBatch) -> Result<ScalarValue> {
    match rows.num_rows() {
        0 => ScalarValue::try_from(rows.column(0).data_type()),
        1 => ScalarValue::try_from_array(rows.column(0), 0),
        _ => too_many_rows(rows),
    }
}

fn too_many_rows(rows: &RecordBatch) -> Result<ScalarValue> {
    exec_err!(
        "the subquery for {} gives more than one row; pick one with WHERE, or join the table",
        rows.schema_ref().field(0).name()
    )
}

pub fn replace_expr(plan: LogicalPlan, old: &Expr, new: &Expr) -> Result<LogicalPlan> {
    let replaced = plan.transform_down_with_subqueries(|step| {
        let names = NamePreserver::new(&step);
        step.map_expressions(|expr| {
            let name = names.save(&expr);
            let swap = |expr: Expr| {
                Ok(if expr == *old { Transformed::yes(new.clone()) } else { Transformed::no(expr) })
            };
            Ok(expr.transform_down(swap)?.update_data(|expr| name.restore(expr)))
        })
    });
    replaced.data()
}

/// Identified by its name, which is unique within a plan, so that the value is never compared or printed.
struct ConstantFunction {
    name: String,
    value: ScalarValue,
    signature: Signature,
}

impl ScalarUDFImpl for ConstantFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.value.data_type())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Scalar(self.value.clone()))
    }
}

impl PartialEq for ConstantFunction {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for ConstantFunction {}

impl Hash for ConstantFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for ConstantFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_prints_the_value_of_a_subquery() {
    let sql = "CREATE TABLE t AS VALUES ('ledom'); \
 EXPLAIN ANALYZE SELECT column1 || (SELECT reverse(column1) FROM t) FROM t";
    super::stock::assert_fault(sql, "(model)", file!()).await;
}
