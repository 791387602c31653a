//! Gives each table in a query a name of its own.
//!
//! DataFusion compares scans by name and columns, and names every call of a function alike. So it would
//! take a subquery on `read_csv('a')` for the same subquery on `read_csv('b')`, and run only one.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Result, TableReference};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub struct DistinctScans;

impl AnalyzerRule for DistinctScans {
    fn name(&self) -> &str {
        "ctrsql_distinct_scans"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        distinct_scans(plan)
    }
}

pub fn distinct_scans(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut owners = foldhash::HashMap::default();
    let rename = |step: LogicalPlan| {
        let LogicalPlan::TableScan(scan) = &step else { return Ok(Transformed::no(step)) };
        let (Ok(table), true) = (source_as_provider(&scan.source), scan.filters.is_empty()) else {
            return Ok(Transformed::no(step));
        };
        let (mut name, mut number) = (scan.table_name.clone(), 1);
        while !Arc::ptr_eq(owners.entry(name.clone()).or_insert_with(|| Arc::clone(&table)), &table) {
            number += 1;
            name = TableReference::bare(format!("{} {number}", scan.table_name));
        }
        if number == 1 {
            return Ok(Transformed::no(step));
        }
        let (source, projection) = (Arc::clone(&scan.source), scan.projection.clone());
        let renamed =
            LogicalPlanBuilder::scan_with_filters_fetch(name, source, projection, Vec::new(), scan.fetch)?;
        renamed.alias(scan.table_name.clone())?.build().map(Transformed::yes)
    };
    plan.transform_up_with_subqueries(rename).data()
}
