//! DataFusion names a scalar subquery after its column, so two different subqueries whose columns have the
//! same name are refused as duplicates, or taken for each other.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    GroupByExpr, Ident, Query, SelectItem, SetExpr, TableAlias, TableAliasColumnDef,
};

use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{alias, derived, select_from};

/// The scalar subqueries met so far in a statement, each with the name of its column.
#[derive(Default)]
pub struct SubqueryNames(Vec<(String, Query)>);

impl SubqueryNames {
    /// Renames the column of `subquery` to `column:N` if N different subqueries had that name before it.
    pub fn make_unique(&mut self, subquery: &mut Box<Query>, column: &str) -> Result<()> {
        let same_named: Vec<_> = self.0.iter().filter(|(name, _)| same_name(name, column)).collect();
        let number =
            same_named.iter().position(|(_, other)| other == &**subquery).unwrap_or(same_named.len());
        if number == same_named.len() {
            self.0.push((column.to_owned(), (**subquery).clone()));
        }
        if number == 0 {
            return Ok(());
        }
        let name = Ident::with_quote('"', format!("{column}:{number}"));
        // In place where possible, since a correlated subquery cannot always be wrapped.
        if let SetExpr::Select(select) = &mut *subquery.body
            && let [item] = &mut select.projection[..]
        {
            let is_alias_unused =
                subquery.order_by.is_none() && select.having.is_none() && select.qualify.is_none();
            match item {
                SelectItem::UnnamedExpr(expr) => {
                    *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias: name };
                    return Ok(());
                }
                SelectItem::ExprWithAlias { alias, .. }
                    if is_alias_unused && is_ungrouped(&select.group_by) =>
                {
                    *alias = name;
                    return Ok(());
                }
                _ => {}
            }
        }
        let renamed =
            TableAlias { columns: vec![TableAliasColumnDef { name, data_type: None }], ..alias("subquery") };
        *subquery = select_from("*", derived(subquery.clone(), Some(renamed)))?;
        Ok(())
    }
}

fn is_ungrouped(group_by: &GroupByExpr) -> bool {
    matches!(group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_gives_two_subqueries_one_name() {
    let sql = "SELECT (SELECT 1 AS a), (SELECT 2 AS a)";
    crate::dialect::upstream::stock::assert_fault(
        sql,
        "Projections require unique expression names",
        file!(),
    )
    .await;
}
