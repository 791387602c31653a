//! The SQL functions, one to a file, each with its options and documentation.

mod charts;
#[cfg(feature = "cluster")]
pub mod elsewhere;
mod exploring;
mod features;
mod inspecting;
mod metrics;
mod preparing;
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
use support::aggregate::AggregateAdapter;
#[cfg(feature = "cli")]
pub use support::arguments::describe;
use support::distinct_scans::DistinctScans;
pub use support::distinct_scans::distinct_scans;
pub use support::doc::FunctionDoc;
#[cfg(test)]
pub use support::doc::Section;
use support::family::Family;
use support::fitted_table::FittedTableAdapter;
pub use support::options::nearest;
use support::rewrite::BindCalls;
use support::runtime::Runtime;
use support::scalar::ScalarAdapter;
use support::table::TableAdapter;

static FAMILIES: &[&Family] = &[
    &charts::FAMILY,
    &exploring::FAMILY,
    &features::FAMILY,
    &inspecting::FAMILY,
    &metrics::FAMILY,
    &preparing::FAMILY,
    &reading::FAMILY,
    &training::FAMILY,
    &vectors::FAMILY,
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
    for family in FAMILIES {
        for function in family.scalars {
            SessionContext::register_udf(ctx, ScalarAdapter::new(function, &runtime).into());
        }
        for function in family.aggregates {
            SessionContext::register_udaf(ctx, AggregateAdapter::new(function, &runtime).into());
        }
        for function in family.fitted_tables {
            let adapter = FittedTableAdapter { function, runtime: Arc::clone(&runtime) };
            ctx.register_udtf(function.doc.name, Arc::new(adapter));
        }
        for function in family.tables {
            ctx.register_udtf(
                function.doc.name,
                Arc::new(TableAdapter { function, runtime: Arc::clone(&runtime) }),
            );
        }
    }
    ctx.register_udtf(synthetic_clicks::DOC.name, Arc::new(synthetic_clicks::SyntheticClicks));
    reading::register(ctx, monitor)?;
    ctx.add_analyzer_rule(Arc::new(DistinctScans));
    ctx.register_function_rewrite(Arc::new(BindCalls))
}

/// The documentation of every function, by name.
pub fn docs() -> Vec<&'static FunctionDoc> {
    let mut docs = vec![&synthetic_clicks::DOC];
    docs.extend(FAMILIES.iter().flat_map(|family| family.docs()));
    docs.extend(reading::DOCS);
    docs.sort_by_key(|doc| doc.name);
    docs
}
