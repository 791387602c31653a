//! Plans a window. DataFusion's physical window does not show its `FILTER` or `IGNORE NULLS`, so the calls are taken
//! from the logical plan, through an extension node.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore, Window,
    WindowFunctionDefinition,
};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner, create_window_expr};
use futures::future::BoxFuture;

use super::as_of;
use super::call::Call;
use super::partitions::evaluate_stream;
use crate::operators::operator::{Operator, Plan};

pub fn as_extension(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match node {
        LogicalPlan::Window(window) => {
            Transformed::yes(LogicalPlan::Extension(Extension { node: Arc::new(WindowNode(window)) }))
        }
        other => Transformed::no(other),
    })
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
struct WindowNode(Window);

impl UserDefinedLogicalNodeCore for WindowNode {
    fn name(&self) -> &str {
        "Window"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.0.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.0.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.0.window_expr.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", LogicalPlan::Window(self.0.clone()).display())
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        Window::try_new_with_schema(exprs, Arc::new(inputs.remove(0)), Arc::clone(&self.0.schema)).map(Self)
    }
}

pub struct WindowPlanner;

impl ExtensionPlanner for WindowPlanner {
    // By hand, for the reason in src/provider.rs.
    fn plan_extension<'a: 'f, 'b: 'f, 'c: 'f, 'd: 'f, 'e: 'f, 'g: 'f, 'h: 'f, 'i: 'f, 'f>(
        &'a self,
        _: &'b dyn PhysicalPlanner,
        node: &'c dyn UserDefinedLogicalNode,
        _: &'d [&'e LogicalPlan],
        inputs: &'g [Plan],
        session: &'h dyn Session,
        context: &'i PhysicalPlanningContext,
    ) -> BoxFuture<'f, Result<Option<Plan>>> {
        let window =
            node.as_any().downcast_ref().map(|WindowNode(window)| plan(window, &inputs[0], session, context));
        Box::pin(std::future::ready(window.transpose()))
    }
}

fn plan(
    window: &Window,
    input: &Plan,
    session: &dyn Session,
    context: &PhysicalPlanningContext,
) -> Result<Plan> {
    let properties = session.execution_props();
    let physical = |expr: &Expr| create_physical_expr(expr, &window.schema, properties, context);
    let call = |expr: &Expr| {
        let Expr::WindowFunction(call) = expr.clone().unalias_nested().data else {
            return internal_err!("{expr} is not a window function");
        };
        Ok(Call {
            expr: create_window_expr(expr, &window.schema, properties, context)?,
            function: call.fun.name().to_owned(),
            args: call.params.args.iter().map(physical).collect::<Result<_>>()?,
            filter: call.params.filter.as_deref().map(physical).transpose()?,
            is_aggregate: matches!(call.fun, WindowFunctionDefinition::AggregateUDF(_)),
            is_distinct: call.params.distinct,
            ignores_nulls: call.params.null_treatment == Some(NullTreatment::IgnoreNulls),
        })
    };
    let calls: Arc<[Call]> = window.window_expr.iter().map(call).collect::<Result<_>>()?;
    let exprs: Vec<_> = calls.iter().map(|call| Arc::clone(&call.expr)).collect();
    let (input, config) = (Arc::clone(input), session.config());
    let can_repartition = config.target_partitions() > 1 && config.repartition_window_functions();
    // Such as `row_number() OVER ()`, which needs no more than the rows as they come.
    if exprs.iter().all(|expr| {
        expr.uses_bounded_memory() && expr.partition_by().is_empty() && expr.order_by().is_empty()
    }) {
        return Ok(Arc::new(BoundedWindowAggExec::try_new(
            exprs,
            input,
            InputOrderMode::Sorted,
            can_repartition,
        )?));
    }
    let template: Plan = Arc::new(WindowAggExec::try_new(exprs, input, can_repartition)?);
    if let Some(lookup) = as_of::operator(&template, &calls)? {
        return Ok(lookup);
    }
    Ok(Operator::plan("BatchWindow", template, move |task, ()| {
        let input = task.input(0)?;
        evaluate_stream(task, input, Arc::clone(&calls))
    }))
}
