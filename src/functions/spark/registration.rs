//! Adds the functions to a context, with the steps of analysis that they need.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::prelude::SessionContext;

use super::adapter::Adapter;
use super::aggregates::{self, OfBoolean};
use super::overloads::{OVERLOADS, Overloaded};
use super::times::session_zone::ApplyTimeZone;
use super::{catalog, lambdas};

/// Adds each function whose name the context does not have yet. Call it before adding the rewrite that binds calls.
pub fn register(ctx: &mut SessionContext) -> Result<()> {
    let state = ctx.state();
    let taken: HashSet<&String> = (state.scalar_functions().keys())
        .chain(state.aggregate_functions().keys())
        .chain(state.window_functions().keys())
        .chain(state.higher_order_functions().keys())
        .collect();
    let is_free = |name: &str| !taken.contains(&name.to_owned());
    let zone = state.config_options().execution.time_zone.as_deref();
    for function in catalog::public() {
        for name in catalog::names(function.syntax.name()).filter(|name| is_free(name)) {
            SessionContext::register_udf(ctx, function.udf(name, zone));
        }
    }
    for function in catalog::aggregates().filter(|function| is_free(function.name())) {
        SessionContext::register_udaf(ctx, function);
    }
    for function in lambdas::functions() {
        if is_free(function.name()) && function.aliases().iter().all(|alias| is_free(alias)) {
            SessionContext::register_higher_order_function(ctx, Arc::new(function));
        }
    }
    ctx.add_analyzer_rule(Arc::new(ApplyTimeZone));
    ctx.register_function_rewrite(Arc::new(ResolveCalls))
}

/// Lets some of the context's own functions take Spark's arguments too.
pub fn register_overloads(ctx: &SessionContext) -> Result<()> {
    for (name, function, takes) in &OVERLOADS {
        let spark = Arc::new(function.udf(function.syntax.name(), None));
        ctx.register_udf(Overloaded::new(ctx.udf(name)?, spark, *takes).into());
    }
    for name in OfBoolean::NAMES {
        ctx.register_udaf(OfBoolean::new(ctx.udaf(name)?).into());
    }
    Ok(())
}

/// Adds the functions of a row under the names that they have after analysis.
pub fn register_for_stored_expressions(ctx: &SessionContext) {
    catalog::scalars().for_each(|function| ctx.register_udf(function));
    lambdas::functions().for_each(|function| ctx.register_higher_order_function(Arc::new(function)));
}

/// Replaces each call that stands for another expression.
#[derive(Debug)]
struct ResolveCalls;

impl FunctionRewrite for ResolveCalls {
    fn name(&self) -> &str {
        "ctrsql_resolve_spark_calls"
    }

    fn rewrite(&self, mut expr: Expr, schema: &DFSchema, _: &ConfigOptions) -> Result<Transformed<Expr>> {
        let mut is_changed = aggregates::resolve(&mut expr, schema)?;
        if let Expr::ScalarFunction(call) = &mut expr {
            if let Some(overloaded) = call.func.inner().downcast_ref::<Overloaded>() {
                (call.func, is_changed) = (overloaded.resolve(&call.args, schema)?, true);
            }
            if let Some(ours) = Adapter::of(&call.func)
                && let Some(expanded) = ours.expand(&call.args, schema)?
            {
                return Ok(Transformed::yes(expanded));
            }
        }
        Ok(Transformed::new_transformed(expr, is_changed))
    }
}
