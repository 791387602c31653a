//! DataFusion adds to `GROUP BY` the columns that its plain keys determine. In `GROUP BY id, ROLLUP (x)`, where `id` is
//! unique, `x` thus gets into every set, and the totals are lost.
//!
//! So a plain key beside grouping sets is written as a set of its own.

use datafusion::sql::sqlparser::ast::{Expr, GroupByExpr, Select};

use crate::dialect::search::item_at;

pub fn write_as_sets(select: &mut Select) {
    let GroupByExpr::Expressions(keys, _) = &mut select.group_by else { return };
    let is_sets = |key: &Expr| matches!(key, Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_));
    if !keys.iter().any(is_sets) {
        return;
    }
    for key in keys.iter_mut().filter(|key| !is_sets(key)) {
        let set = match &*key {
            Expr::Tuple(keys) => keys.clone(),
            // The planner reads no position inside a set.
            Expr::Value(_) => match item_at(&select.projection, key) {
                Some(item) => vec![item.clone()],
                None => continue,
            },
            _ => vec![key.clone()],
        };
        *key = Expr::GroupingSets(vec![set]);
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_puts_a_determined_column_in_every_set() {
    let sql = "SELECT x FROM (SELECT value AS id, count(*) AS x FROM range(1) GROUP BY value) GROUP BY id, ROLLUP (x)";
    crate::dialect::upstream::stock::assert_fault(sql, "[1][1]", file!()).await;
}
