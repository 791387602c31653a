//! Binds each call of a ctrsql function during analysis, before the optimiser can rename anything.

use std::any::Any;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition};

use super::aggregate::{AggregateAdapter, AggregateFunction};
use super::binding::{Bind, Bound, Call};
use super::doc::FunctionDoc;
use super::runtime::{Runtime, named};
use super::scalar::{ScalarAdapter, ScalarFunction};
use super::unbound::Unbound;

#[derive(Debug)]
pub struct BindCalls {
    pub runtime: Arc<Runtime>,
}

impl BindCalls {
    /// Gives a call from `expr_fn` the function of this context.
    fn attach(&self, expr: &mut Expr) {
        let aggregate = match expr {
            Expr::ScalarFunction(call) => {
                let function = call.func.inner().as_ref() as &dyn Any;
                if let Some(unbound) = function.downcast_ref::<Unbound<ScalarFunction>>() {
                    call.func = Arc::new(ScalarAdapter::new(unbound.function, &self.runtime).into());
                }
                return;
            }
            Expr::AggregateFunction(call) => &mut call.func,
            Expr::WindowFunction(window) => match &mut window.fun {
                WindowFunctionDefinition::AggregateUDF(function) => function,
                WindowFunctionDefinition::WindowUDF(_) => return,
            },
            _ => return,
        };
        let function = aggregate.inner().as_ref() as &dyn Any;
        if let Some(unbound) = function.downcast_ref::<Unbound<AggregateFunction>>() {
            *aggregate = Arc::new(AggregateAdapter::new(unbound.function, &self.runtime).into());
        }
    }
}

fn our_aggregate(function: &AggregateUDF) -> Option<&AggregateAdapter> {
    (function.inner().as_ref() as &dyn Any).downcast_ref()
}

impl FunctionRewrite for BindCalls {
    fn name(&self) -> &str {
        "ctrsql_bind_calls"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        schema: &DFSchema,
        config: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        let time_zone = config.execution.time_zone.as_deref();
        let bind = |doc: &'static FunctionDoc, bind: Bind, args: &mut Vec<Expr>| -> Result<bool> {
            if !Bound::ends(args) {
                *args = bind(Call { doc, args: std::mem::take(args), schema, time_zone })
                    .map_err(named(doc.name))?;
            }
            Ok(true)
        };
        self.attach(&mut expr);
        let is_ours = match &mut expr {
            Expr::ScalarFunction(call) => {
                match (call.func.inner().as_ref() as &dyn Any).downcast_ref::<ScalarAdapter>() {
                    Some(ours) => bind(ours.function.doc, ours.function.bind, &mut call.args)?,
                    None => false,
                }
            }
            Expr::AggregateFunction(call) => {
                match our_aggregate(&call.func).map(AggregateAdapter::for_one_plan) {
                    Some(ours) => {
                        let function = ours.function;
                        call.func = Arc::new(AggregateUDF::from(ours));
                        // The result does not depend on it, and DataFusion would pass it as more arguments.
                        call.params.order_by.clear();
                        bind(function.doc, function.bind, &mut call.params.args)?
                    }
                    None => false,
                }
            }
            Expr::WindowFunction(window) => {
                let WindowFunctionDefinition::AggregateUDF(function) = &window.fun else {
                    return Ok(Transformed::no(expr));
                };
                match our_aggregate(function).map(|ours| ours.function) {
                    Some(ours) if ours.works_in_windows => {
                        bind(ours.doc, ours.bind, &mut window.params.args)?
                    }
                    Some(ours) => {
                        return plan_err!(
                            "{}: cannot be used with OVER; use GROUP BY, and join the result",
                            ours.doc.name
                        );
                    }
                    None => false,
                }
            }
            _ => false,
        };
        Ok(Transformed::new_transformed(expr, is_ours))
    }
}
