//! Queries that do not start with `SELECT`: `FROM`, `TABLE`, `SUMMARIZE`, `PIVOT` and `UNPIVOT`.

use datafusion::common::Result;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::tree::{Node, brackets, is_at, sql};
use crate::dialect::syntax::error_at;

/// A table function of one query.
pub const SUMMARIZE: &str = "(summarize)";
/// A table function of four queries: the rows, and select lists of what follows `ON`, `USING` and `GROUP BY`.
pub const PIVOT_STATEMENT: &str = "(pivot)";

const SET_OPERATORS: &[&str] = &["UNION", "EXCEPT", "INTERSECT", "MINUS"];

/// Rewrites the first words of a statement.
pub fn statement(nodes: &mut Vec<Node>) {
    if is_at(nodes, 0, &["DESCRIBE", "DESC"]) && is_at(nodes, 1, &["TABLE", "QUERY"]) && nodes.len() > 2 {
        nodes.remove(1);
    }
    let table = 1 + usize::from(is_at(nodes, 1, &["LAZY"]));
    if is_at(nodes, 0, &["CACHE"])
        && is_at(nodes, table, &["TABLE"])
        && is_at(nodes, table + 2, &["AS", "SELECT"])
    {
        if !is_at(nodes, table + 2, &["AS"]) {
            nodes.splice(table + 2..table + 2, sql("AS"));
        }
        nodes.splice(..table, sql("CREATE OR REPLACE"));
    }
}

pub fn rewrite(nodes: &mut Vec<Node>, index: usize, before: Option<&Node>) -> Result<()> {
    let (word, rest) = (&nodes[index], &nodes[index + 1..]);
    if !word.is(&["FROM", "TABLE", "SUMMARIZE", "PIVOT", "UNPIVOT"]) || !starts_query(nodes, index) {
        return Ok(());
    }
    if word.is(&["FROM"]) {
        let has_select =
            rest.iter().take_while(|node| !node.is(SET_OPERATORS)).any(|node| node.is(&["SELECT"]));
        if !has_select && !before.is_some_and(|function| function.is(&["TRIM", "SUBSTRING"])) {
            nodes.splice(index..index, sql("SELECT *"));
        }
        return Ok(());
    }
    let may_hold_query =
        before.is_none_or(|before| before.is_group() || before.is(&["FROM", "JOIN", "AS", "COPY"]));
    let has_source = rest.first().is_some_and(|next| next.is_word() || next.is_text() || next.is_group());
    if !has_source || !(may_hold_query || index > 0) {
        return Ok(());
    }
    let query = if word.is(&["TABLE"]) {
        [sql("SELECT * FROM"), rest.to_vec()].concat()
    } else if word.is(&["SUMMARIZE"]) {
        table_function(word, SUMMARIZE, vec![rows_of(rest)])
    } else if word.is(&["PIVOT"]) {
        pivot(word, rest)?
    } else {
        unpivot(word, rest)?
    };
    nodes.splice(index.., query);
    Ok(())
}

fn starts_query(nodes: &[Node], index: usize) -> bool {
    let Some((previous, earlier)) = nodes[..index].split_last() else { return true };
    let has = |words: &[&str]| earlier.iter().any(|node| node.is(words));
    let is_set_operator = |node: &Node| node.is(SET_OPERATORS);
    // Not a column that is named `minus`.
    if (is_set_operator(previous) && !previous.is(&["MINUS"]))
        || (previous.is(&["ALL", "DISTINCT"]) && earlier.last().is_some_and(is_set_operator))
    {
        return true;
    }
    !has(&["SELECT", "DELETE", "UPDATE", "FROM"])
        && ((previous.is(&["AS"]) && has(&["CREATE"]) && !has(&["MACRO", "FUNCTION"]))
            || (nodes[0].is(&["INSERT"]) && index > 2 && nodes[index].is(&["FROM"]))
            || (previous.is(&["TABLE"]) && has(&["MACRO"]))
            || (previous.is_group()
                && has(&["WITH"])
                && earlier.last().is_some_and(|node| node.is(&["AS", "MATERIALIZED"])))
            || (previous.is(&["EXPLAIN", "ANALYZE", "VERBOSE"]) && nodes[0].is(&["EXPLAIN"])))
}

/// A query of the rows of a table or a query.
pub fn rows_of(source: &[Node]) -> Vec<Node> {
    match is_at(source, 0, &["SELECT", "WITH", "VALUES"]) {
        true => source.to_vec(),
        false => {
            [&sql("SELECT * FROM"), &source[usize::from(is_at(source, 0, &["FROM", "TABLE"]))..]].concat()
        }
    }
}

fn table_function(written: &Node, name: &str, queries: Vec<Vec<Node>>) -> Vec<Node> {
    let arguments: Vec<_> = queries.into_iter().map(|query| vec![brackets(query)]).collect();
    let name = Node::new(Token::make_word(name, Some('"')), written.span);
    [sql("SELECT * FROM"), vec![name, brackets(arguments.join(&sql(",")[..]))]].concat()
}

/// Splits `nodes` before the first of `words`.
fn split_before<'a>(nodes: &'a [Node], words: &[&str]) -> (&'a [Node], &'a [Node]) {
    nodes.split_at(nodes.iter().position(|node| node.is(words)).unwrap_or(nodes.len()))
}

/// `PIVOT source ON keys [USING aggregates] [GROUP BY columns] [ORDER BY ...] [LIMIT ...]`
fn pivot(word: &Node, rest: &[Node]) -> Result<Vec<Node>> {
    let (rest, ending) = split_before(rest, &["ORDER", "LIMIT"]);
    let (rest, groups) = split_before(rest, &["GROUP"]);
    let (rest, aggregates) = split_before(rest, &["USING"]);
    let (source, keys) = split_before(rest, &["ON"]);
    if keys.len() < 2
        || aggregates.len() == 1
        || !(groups.is_empty() || is_at(groups, 1, &["BY"]) && groups.len() > 2)
    {
        let usage = "syntax error: expected PIVOT table ON columns USING aggregates GROUP BY columns";
        return Err(error_at(word.span, usage.to_owned()));
    }
    let select =
        |items: Option<&[Node]>, default| [sql("SELECT"), items.map_or(sql(default), <[_]>::to_vec)].concat();
    let queries = vec![
        rows_of(source),
        select(keys.get(1..), ""),
        select(aggregates.get(1..), "count(*)"),
        select(groups.get(2..), "*"),
    ];
    Ok([table_function(word, PIVOT_STATEMENT, queries), ending.to_vec()].concat())
}

/// `UNPIVOT source ON columns [INTO NAME name VALUE values] [ORDER BY ...] [LIMIT ...]`
fn unpivot(word: &Node, rest: &[Node]) -> Result<Vec<Node>> {
    let (rest, ending) = split_before(rest, &["ORDER", "LIMIT"]);
    let (rest, names) = split_before(rest, &["INTO"]);
    let (source, columns) = split_before(rest, &["ON"]);
    let names = match names {
        _ if columns.len() < 2 => None,
        [] => Some(sql("\"value\" FOR \"name\"")),
        [_, first, name, second, values @ ..] if first.is(&["NAME"]) && second.is(&["VALUE", "VALUES"]) => {
            Some([vec![brackets(values.to_vec())], sql("FOR"), vec![name.clone()]].concat())
        }
        _ => None,
    };
    let usage = "syntax error: expected UNPIVOT table ON columns INTO NAME name VALUE value";
    let names = names.ok_or_else(|| error_at(word.span, usage.to_owned()))?;
    let clause = brackets([names, sql("IN"), vec![brackets(columns[1..].to_vec())]].concat());
    Ok([sql("SELECT * FROM"), vec![brackets(rows_of(source)), word.clone(), clause], ending.to_vec()]
        .concat())
}
