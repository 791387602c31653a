//! In a subquery, DataFusion takes `ORDER BY x` for a column of the query around it if two of the subquery's tables have
//! an `x`, even where the select list gives just one of them.
//!
//! So such a key is written with its table, as the select list has it.

use datafusion::sql::sqlparser::ast::{
    Expr, Ident, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

/// The table's column that `item` selects under `name`, which must be one of its names.
pub fn with_table(item: &SelectItem, name: &Ident) -> Option<Expr> {
    match item {
        SelectItem::UnnamedExpr(column @ Expr::CompoundIdentifier(_)) => Some(column.clone()),
        SelectItem::QualifiedWildcard(
            SelectItemQualifiedWildcardKind::ObjectName(table),
            WildcardAdditionalOptions { opt_replace: None, opt_rename: None, .. },
        ) => {
            let parts = table.0.iter().map(|part| part.as_ident().cloned()).chain([Some(name.clone())]);
            parts.collect::<Option<_>>().map(Expr::CompoundIdentifier)
        }
        _ => None,
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_orders_by_the_outer_column() {
    let sql =
        "EXPLAIN SELECT (SELECT a.value FROM range(2) a, range(2) b ORDER BY value LIMIT 1) FROM range(2) t";
    crate::dialect::upstream::stock::assert_fault(sql, "Sort: outer_ref", file!()).await;
}
