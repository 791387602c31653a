//! DataFusion plans `FROM t`, with no `SELECT`, as a query of no columns.

use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::ast::{self, VisitorMut};

use crate::dialect::syntax::Flow;

/// Makes `FROM t` mean `SELECT * FROM t`.
pub struct BareFrom;

impl VisitorMut for BareFrom {
    type Break = DataFusionError;

    fn pre_visit_select(&mut self, select: &mut ast::Select) -> Flow {
        if select.flavor == ast::SelectFlavor::FromFirstNoSelect {
            select.flavor = ast::SelectFlavor::Standard;
            select.projection = vec![ast::SelectItem::Wildcard(ast::WildcardAdditionalOptions::default())];
        }
        Flow::Continue(())
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_selects_no_columns() {
    let sql = "FROM (VALUES (1), (2))";
    crate::dialect::upstream::stock::assert_fault(sql, "[][]", file!()).await;
}
