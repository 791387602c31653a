//! DataFusion parses `TABLESAMPLE`, ignores it, and reads every row. So it is refused.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::TableFactor;

pub fn check(factor: &TableFactor) -> Result<()> {
    match factor {
        TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
            plan_err!("TABLESAMPLE is not supported; use WHERE stable_random(id) < 0.1")
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_reads_every_row() {
    let sql = "SELECT count(*) FROM range(1000) TABLESAMPLE BERNOULLI (1)";
    crate::dialect::upstream::stock::assert_fault(sql, "[1000]", file!()).await;
}
