//! The SQL functions, one to a file, each with its options and documentation.

mod auto;
mod charts;
pub mod classes;
mod exploring;
mod features;
pub mod inspecting;
mod metrics;
mod preparing;
mod reading;
#[cfg(feature = "cluster")]
pub mod remote;
pub mod scoring;
pub mod spark;
mod support;
mod synthetic_clicks;
mod training;
mod unsupervised;
mod vectors;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::Expr;
use datafusion::prelude::SessionContext;

use crate::monitor::Monitor;
pub use features::texts::level_texts;
use support::aggregate::AggregateAdapter;
pub use support::arguments::describe;
pub use support::arguments::list_item;
pub use support::binding::struct_entries;
pub use support::column_names::{NameIndex, find_name};
use support::distinct_scans::DistinctScans;
pub use support::distinct_scans::distinct_scans;
pub use support::doc::FunctionDoc;
#[cfg(test)]
pub use support::doc::Section;
use support::family::Family;
use support::fitted_table::FittedTableAdapter;
pub use support::fitted_table::FittedTableFunction;
pub use support::options::nearest;
use support::rewrite::BindCalls;
use support::runtime::Runtime;
use support::scalar::ScalarAdapter;
use support::table::TableAdapter;
use support::unbound::{aggregate_call, scalar_call};
pub use training::trainer_builders;

static FAMILIES: &[&Family] = &[
    &auto::FAMILY,
    &charts::FAMILY,
    &classes::FAMILY,
    &exploring::FAMILY,
    &features::FAMILY,
    &inspecting::FAMILY,
    &metrics::FAMILY,
    &preparing::FAMILY,
    &reading::FAMILY,
    &scoring::FAMILY,
    &training::FAMILY,
    &unsupervised::FAMILY,
    &vectors::FAMILY,
];

/// Adds every ctrsql function to `ctx`, and those of Spark's functions whose names it does not have yet.
///
/// **This gives SQL access to local files:** the readers, `FROM 'path'` and `file_exists` can open whatever
/// the process can, any URL that it can reach, and buckets with its credentials. For SQL that you do not trust, use [`register_functions`].
///
/// Training takes its number of threads (`target_partitions`) and its memory pool from the context
/// as it is now. Warnings go to standard error.
pub fn register(ctx: &mut SessionContext) -> Result<()> {
    register_with_readers(ctx, &Arc::default())
}

/// As [`register`], but without the functions that touch files: the readers, `sniff_csv`, `FROM 'path'` and
/// `file_exists`. Work that passes the memory limit still spills to temporary files.
///
/// DataFusion's own SQL can still read a file with `CREATE EXTERNAL TABLE`, write one with `COPY` or `INSERT`,
/// and move its temporary folder with `SET`. To refuse those, run queries through
/// `SessionContext::sql_with_options`, with `with_allow_ddl`, `with_allow_dml` and `with_allow_statements`
/// all `false` in its `SQLOptions`, and do not call `enable_url_table`.
pub fn register_functions(ctx: &mut SessionContext) -> Result<()> {
    let families = FAMILIES.iter().copied().filter(|&family| !std::ptr::eq(family, &reading::FAMILY));
    register_families(ctx, families, &Arc::default())
}

/// For the engine's own context, whose stock functions may be replaced.
pub fn register_monitored(ctx: &mut SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    spark::register_overloads(ctx)?;
    register_with_readers(ctx, monitor)
}

fn register_with_readers(ctx: &mut SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    register_families(ctx, FAMILIES.iter().copied(), monitor)?;
    reading::register(ctx, monitor)
}

fn register_families(
    ctx: &mut SessionContext,
    families: impl Iterator<Item = &'static Family>,
    monitor: &Arc<Monitor>,
) -> Result<()> {
    let runtime = Runtime::new(ctx, monitor);
    for family in families {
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
    spark::register(ctx)?;
    ctx.add_analyzer_rule(Arc::new(DistinctScans));
    ctx.register_function_rewrite(Arc::new(BindCalls { runtime }))
}

/// A call of the scalar or aggregate function of this name, which any context can bind.
pub fn unbound_call(name: &str, args: Vec<Expr>) -> Option<Expr> {
    let mut scalars = FAMILIES.iter().flat_map(|family| family.scalars);
    let mut aggregates = FAMILIES.iter().flat_map(|family| family.aggregates);
    Some(match scalars.find(|function| function.doc.name == name) {
        Some(function) => scalar_call(function, args),
        None => aggregate_call(aggregates.find(|function| function.doc.name == name)?, args),
    })
}

/// The documentation of every function, by name.
pub fn docs() -> Vec<&'static FunctionDoc> {
    let mut docs = vec![&synthetic_clicks::DOC];
    docs.extend(FAMILIES.iter().flat_map(|family| family.docs()));
    docs.extend(reading::DOCS);
    docs.sort_by_key(|doc| doc.name);
    docs
}
