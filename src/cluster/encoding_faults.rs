//! Avoids the parts of a plan that DataFusion's encoding drops, which would give wrong rows on a cluster.
//!
//! | dropped | workaround |
//! | --- | --- |
//! | a window function's `IGNORE NULLS`, and that the optimizer has reversed it | [`FixedWindow`] |
//! | that a window's partition key is constant or in order, so that it needs no sort | [`hidden`] |
//! | a window's `FILTER` | the condition moves into the argument |
//! | `GROUPING SETS (())` | it becomes an aggregate with no `GROUP BY` |

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions::math::expr_fn::random;
use datafusion::functions_window::all_default_window_functions;
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::function::{ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    Aggregate, Expr, GroupingSet, LogicalPlan, LogicalPlanBuilder, PartitionEvaluator, Signature,
    WindowFunctionDefinition, WindowUDF, WindowUDFImpl, col, lit, when,
};
use datafusion::physical_expr::PhysicalExpr;

use crate::dialect::plans::rewrite_exprs;
use crate::dialect::upstream::window_keys::with_key_columns;

/// The window functions that take `IGNORE NULLS`, and have a reversed form.
const VALUE_FUNCTIONS: [&str; 5] = ["lag", "lead", "first_value", "last_value", "nth_value"];
/// Aggregates that skip a row whose first argument is NULL, exactly as a filter would.
const SKIP_NULLS: [&str; 12] = [
    "count",
    "sum",
    "avg",
    "min",
    "max",
    "median",
    "bool_and",
    "bool_or",
    "stddev",
    "stddev_pop",
    "var",
    "var_pop",
];

pub fn make_encodable(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up(|node| {
        if let LogicalPlan::Aggregate(aggregate) = &node
            && let [Expr::GroupingSet(GroupingSet::GroupingSets(sets))] = &aggregate.group_expr[..]
            && sets.iter().all(Vec::is_empty)
        {
            return totals(aggregate, sets.len()).map(Transformed::yes);
        }
        rewrite_exprs(
            node,
            |expr| matches!(expr, Expr::WindowFunction(_)),
            |mut expr, _| {
                if let Expr::WindowFunction(call) = &mut expr {
                    rewrite_window(call)?;
                }
                Ok(Transformed::yes(expr))
            },
        )?
        .transform_data(|node| with_key_columns(node, |_| true, hidden))
    });
    rewritten.data()
}

/// The same value, of which the planner knows nothing. `number` keeps two equal keys apart.
fn hidden(key: Expr, number: usize) -> Result<Expr> {
    when(random().lt(lit(number as f64 + 2.0)), key).end()
}

/// The rows of an aggregate whose `sets` grouping sets are all empty. Its first column numbers them.
fn totals(aggregate: &Aggregate, sets: usize) -> Result<LogicalPlan> {
    let total = match &aggregate.aggr_expr[..] {
        [] => LogicalPlanBuilder::empty(true),
        calls => LogicalPlanBuilder::from(Arc::clone(&aggregate.input))
            .aggregate(Vec::<Expr>::new(), calls.to_vec())?,
    };
    let id = aggregate.schema.field(0);
    let numbers = (0..sets as u64).map(|set| Ok(vec![lit(ScalarValue::from(set).cast_to(id.data_type())?)]));
    let numbers = LogicalPlanBuilder::values(numbers.collect::<Result<_>>()?)?
        .project([col("column1").alias(id.name())])?;
    numbers.cross_join(total.build()?)?.build()
}

fn rewrite_window(WindowFunction { fun, params }: &mut WindowFunction) -> Result<()> {
    if let Some(condition) = params.filter.take() {
        let Some(argument) = params.args.first_mut().filter(|_| SKIP_NULLS.contains(&fun.name())) else {
            return plan_err!(
                "{}: FILTER with OVER cannot run on a cluster; run it without --cluster",
                fun.name()
            );
        };
        *argument = when(*condition, std::mem::take(argument)).end()?;
    }
    if let WindowFunctionDefinition::WindowUDF(function) = fun
        && VALUE_FUNCTIONS.contains(&function.name())
    {
        let ignores_nulls = params.null_treatment == Some(NullTreatment::IgnoreNulls);
        *function = Arc::new(FixedWindow { function: Arc::clone(function), ignores_nulls }.into());
    }
    Ok(())
}

/// A window function that carries its own `IGNORE NULLS`, and that the optimizer cannot reverse.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct FixedWindow {
    function: Arc<WindowUDF>,
    pub ignores_nulls: bool,
}

impl FixedWindow {
    pub fn named(name: &str, ignores_nulls: bool) -> Option<Self> {
        let function = all_default_window_functions().into_iter().find(|function| function.name() == name)?;
        Some(Self { function, ignores_nulls })
    }
}

impl WindowUDFImpl for FixedWindow {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.function.coerce_types(types)
    }

    fn expressions(&self, args: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        self.function.expressions(args)
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        self.function.field(args)
    }

    fn partition_evaluator(&self, args: PartitionEvaluatorArgs) -> Result<Box<dyn PartitionEvaluator>> {
        let args =
            PartitionEvaluatorArgs::new(args.input_exprs(), args.input_fields(), false, self.ignores_nulls);
        self.function.partition_evaluator_factory(args)
    }
}

#[cfg(test)]
#[tokio::test]
async fn encoding_still_changes_these_answers() {
    use datafusion::physical_plan::collect;
    use datafusion::prelude::SessionContext;
    use datafusion_proto::bytes::{physical_plan_from_bytes, physical_plan_to_bytes};

    let ctx = SessionContext::new();
    ctx.sql("CREATE TABLE t(i INT, x INT) AS VALUES (1, 5), (2, NULL), (3, 7)").await.unwrap();
    for sql in [
        "SELECT lag(x) OVER (ORDER BY i), row_number() OVER (ORDER BY i DESC) FROM t ORDER BY i",
        "SELECT lag(x) IGNORE NULLS OVER (ORDER BY i) FROM t ORDER BY i",
        "SELECT sum(i) FILTER (WHERE x = 5) OVER (ORDER BY i) FROM t ORDER BY i",
        "SELECT sum(i) FROM t GROUP BY GROUPING SETS (())",
    ] {
        let plan = ctx.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
        let bytes = physical_plan_to_bytes(Arc::clone(&plan)).unwrap();
        let decoded = physical_plan_from_bytes(&bytes, &ctx.task_ctx()).unwrap();
        let mut answers = Vec::new();
        for plan in [plan, decoded] {
            answers.push(
                collect(plan, ctx.task_ctx()).await.unwrap().first().map(|batch| batch.column(0).to_data()),
            );
        }
        assert_ne!(answers[0], answers[1], "the workaround in {} for this query can go: {sql}", file!());
    }
}
