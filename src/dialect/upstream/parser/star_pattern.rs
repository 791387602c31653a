//! DataFusion parses `SELECT * ILIKE 'c%'`, ignores the pattern, and selects every column. So it is refused.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::WildcardAdditionalOptions;

pub fn check(options: &WildcardAdditionalOptions) -> Result<()> {
    match options.opt_ilike {
        Some(_) => plan_err!("* ILIKE is not supported; name the columns, or use * EXCLUDE (...)"),
        None => Ok(()),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_selects_every_column() {
    let sql = "SELECT * ILIKE 'c%' FROM (SELECT 1 AS c1, 2 AS i1)";
    crate::dialect::upstream::stock::assert_fault(sql, "[1, 2]", file!()).await;
}
