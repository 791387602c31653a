//! DataFusion drops the `ORDER BY` of a subquery or `WITH` query, so a `LIMIT` outside it keeps other rows than in Spark
//! and DuckDB. The optimiser still removes a sort whose order nothing uses.

use datafusion::common::config::SqlParserOptions;

pub fn configure(options: &mut SqlParserOptions) {
    options.enable_subquery_sort_elimination = false;
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_the_order() {
    let sql = "SELECT * FROM (SELECT * FROM range(3) ORDER BY value DESC) LIMIT 1";
    crate::dialect::upstream::stock::assert_fault(sql, "[0]", file!()).await;
}
