//! DataFusion's logical and physical plans disagree on whether some expressions can be NULL, such as `x IS TRUE`, and
//! an aggregate over one is then refused with an internal error.
//!
//! So that comparison is turned off. The physical plan is the one that runs, and is right.

use datafusion::common::config::ConfigOptions;

pub fn configure(options: &mut ConfigOptions) {
    options.execution.skip_physical_aggregate_schema_check = true;
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_to_group_by_is_true() {
    let sql = "SELECT DISTINCT x > 1 IS TRUE FROM (VALUES (1), (NULL)) t(x)";
    super::stock::assert_fault(sql, "Physical input schema should be the same", file!()).await;
}
