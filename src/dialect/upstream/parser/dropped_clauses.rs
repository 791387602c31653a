//! DataFusion parses these parts of a query and then plans it as if they were not there. Each is rewritten or refused.
//!
//! `TABLESAMPLE` and `* ILIKE` are in `dialect/rewrites`. Locks and hints change no answer, so they stay ignored.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, GroupByExpr, GroupByWithModifier, Query, Select, Spanned, TableFactor,
};

use crate::dialect::build::combined;
use crate::dialect::search::alias_mut;
use crate::dialect::syntax::error_at;

/// The message opens with the clause's keyword, which an error with no position points at.
fn refuse(clause: &str, fix: &str) -> Result<()> {
    Err(DataFusionError::Plan(format!("{clause} is not supported; {fix}")))
}

pub fn check_query(query: &Query) -> Result<()> {
    match query {
        Query { for_clause: Some(_), .. } => refuse("FOR XML, JSON or BROWSE", "use COPY ... TO 'file.json'"),
        Query { format_clause: Some(_), .. } => refuse("FORMAT", "use COPY, or the flag --format"),
        Query { settings: Some(_), .. } => refuse("SETTINGS", "use SET before the query"),
        _ => Ok(()),
    }
}

pub fn select(select: &mut Select) -> Result<()> {
    if !select.connect_by.is_empty() {
        return refuse("CONNECT BY", "use WITH RECURSIVE");
    }
    if select.exclude.is_some() || select.value_table_mode.is_some() {
        return refuse(
            "EXCLUDE after the select list, or SELECT AS STRUCT,",
            "use * EXCLUDE (...), or {name: value}",
        );
    }
    if let Some(condition) = select.prewhere.take() {
        select.selection =
            combined(&BinaryOperator::And, [condition].into_iter().chain(select.selection.take()));
    }
    let (keys, modifiers) = match &mut select.group_by {
        GroupByExpr::All(modifiers) if modifiers.is_empty() => return Ok(()),
        GroupByExpr::All(_) => {
            return refuse("GROUP BY ALL with ROLLUP or CUBE", "name the keys, as in GROUP BY ROLLUP (a, b)");
        }
        GroupByExpr::Expressions(keys, modifiers) => (keys, std::mem::take(modifiers)),
    };
    let each = || keys.iter().map(|key| vec![key.clone()]).collect();
    *keys = vec![match &modifiers[..] {
        [] => return Ok(()),
        [GroupByWithModifier::Rollup] => Expr::Rollup(each()),
        [GroupByWithModifier::Cube] => Expr::Cube(each()),
        [GroupByWithModifier::GroupingSets(sets)] => sets.clone(),
        _ => {
            return refuse(
                "TOTALS, or more than one WITH after GROUP BY,",
                "use GROUP BY GROUPING SETS ((a, b), ())",
            );
        }
    }];
    Ok(())
}

pub fn check_table(factor: &mut TableFactor) -> Result<()> {
    match &*factor {
        TableFactor::Table { partitions, .. } if !partitions.is_empty() => {
            return refuse("PARTITION (...)", "use WHERE");
        }
        TableFactor::Table { with_ordinality: true, .. } => {
            return refuse(
                "ORDINALITY of a table",
                "use row_number() OVER (ORDER BY ...), or a reader's option row_number",
            );
        }
        TableFactor::Table { version: Some(_), .. } => {
            return refuse("AS OF", "read the files of that version");
        }
        TableFactor::Table { args: Some(arguments), .. } if arguments.settings.is_some() => {
            return refuse("SETTINGS", "give options by name, as in header => true");
        }
        TableFactor::MatchRecognize { .. } => return refuse("MATCH_RECOGNIZE", "use lag and lead"),
        _ => {}
    }
    match alias_mut(factor) {
        None => Err(error_at(
            factor.span(),
            "this kind of table is not supported; use a query, a file or a table function".to_owned(),
        )),
        Some(Some(alias))
            if let Some(typed) = alias.columns.iter().find(|column| column.data_type.is_some()) =>
        {
            Err(error_at(
                typed.name.span,
                format!("an alias cannot give {} a type; use CAST in the query", typed.name),
            ))
        }
        Some(_) => Ok(()),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_drops_them() {
    for (sql, wrong) in [
        ("SELECT count(*) FROM (SELECT 1 FROM range(3) GROUP BY value WITH ROLLUP)", "[3]"),
        ("SELECT count(*) FROM range(3) PREWHERE false", "[3]"),
        ("SELECT count(*) FROM range(1000) TABLESAMPLE BERNOULLI (1)", "[1000]"),
        ("SELECT * ILIKE 'c%' FROM (SELECT 1 AS c1, 2 AS i1)", "[1, 2]"),
        ("SELECT * FROM range(1) WITH ORDINALITY", "[0]"),
    ] {
        crate::dialect::upstream::stock::assert_fault(sql, wrong, file!()).await;
    }
}
