//! The SQL functions, one to a file, each with its options and documentation.

mod features;
mod inspecting;
mod metrics;
mod reading;
mod support;
mod synthetic_clicks;
mod training;
mod vectors;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::prelude::SessionContext;

use crate::monitor::Monitor;
use support::aggregate::{AggregateAdapter, AggregateFunction};
pub use support::doc::FunctionDoc;
#[cfg(test)]
pub use support::doc::Section;
use support::fitted_table::{FittedTableAdapter, FittedTableFunction};
pub use support::options::nearest;
use support::rewrite::BindCalls;
use support::runtime::Runtime;
use support::scalar::{ScalarAdapter, ScalarFunction};

static SCALARS: &[&ScalarFunction] = &[
    &features::hash_features::FUNCTION,
    &features::hash_index::FUNCTION,
    &features::one_hot::FUNCTION,
    &features::stable_random::FUNCTION,
    &features::string_index::FUNCTION,
    &training::logreg_predict::FUNCTION,
    &vectors::parts::INDICES,
    &vectors::parts::SIZE,
    &vectors::parts::TO_ARRAY,
    &vectors::parts::VALUES,
    &vectors::sparse_vector::FUNCTION,
    &vectors::vector::FUNCTION,
    &vectors::vector_concat::FUNCTION,
    &vectors::vector_dot::FUNCTION,
];

static AGGREGATES: &[&AggregateFunction] = &[
    &features::one_hot_fit::FUNCTION,
    &metrics::auc::FUNCTION,
    &metrics::log_loss::FUNCTION,
    &training::logreg_train::FUNCTION,
];

static FITTED_TABLES: &[&FittedTableFunction] = &[
    &inspecting::model_history::FUNCTION,
    &inspecting::model_weights::FUNCTION,
    &inspecting::vocabulary::FUNCTION,
];

/// Adds every ctrsql function to `ctx`.
///
/// Training takes its number of threads (`target_partitions`) and its memory pool from the context
/// as it is now. Warnings go to standard error.
pub fn register(ctx: &mut SessionContext) -> Result<()> {
    register_monitored(ctx, &Arc::default())
}

pub fn register_monitored(ctx: &mut SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    let runtime = Runtime::new(ctx, monitor);
    for function in SCALARS {
        SessionContext::register_udf(ctx, ScalarAdapter::new(function, &runtime).into());
    }
    for function in AGGREGATES {
        SessionContext::register_udaf(ctx, AggregateAdapter::new(function, &runtime).into());
    }
    for function in FITTED_TABLES {
        ctx.register_udtf(
            function.doc.name,
            Arc::new(FittedTableAdapter { function, runtime: Arc::clone(&runtime) }),
        );
    }
    ctx.register_udtf(synthetic_clicks::DOC.name, Arc::new(synthetic_clicks::SyntheticClicks));
    reading::register(ctx, monitor)?;
    ctx.register_function_rewrite(Arc::new(BindCalls))
}

/// The documentation of every function, by name.
pub fn docs() -> Vec<&'static FunctionDoc> {
    let mut docs = vec![&synthetic_clicks::DOC];
    docs.extend(SCALARS.iter().map(|function| function.doc));
    docs.extend(AGGREGATES.iter().map(|function| function.doc));
    docs.extend(FITTED_TABLES.iter().map(|function| function.doc));
    docs.extend(reading::DOCS);
    docs.sort_by_key(|doc| doc.name);
    docs
}
