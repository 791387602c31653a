//! What follows `FROM`: `LATERAL VIEW`, samples, the aggregates of `PIVOT`, and tables as arguments.

use datafusion::common::Result;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::queries::rows_of;
use super::tree::{Node, brackets, is_at, sql};
use crate::dialect::syntax::error_at;

/// A call that wraps each aggregate of `PIVOT`, where sqlparser takes only a call.
pub const PIVOT_VALUE: &str = "(value)";

const METHODS: &[&str] = &["BERNOULLI", "SYSTEM", "RESERVOIR", "BLOCK", "ROW"];

pub fn rewrite(nodes: &mut Vec<Node>, index: usize) -> Result<()> {
    let is = |offset: usize, words: &[&str]| is_at(nodes, index + offset, words);
    let is_group = |offset: usize| nodes.get(index + offset).is_some_and(Node::is_group);
    if is(0, &["LATERAL"]) && is(1, &["VIEW"]) {
        lateral_view(nodes, index)?;
    } else if is(0, &["TABLESAMPLE"]) {
        table_sample(nodes, index);
    } else if is(0, &["USING"]) && is(1, &["SAMPLE"]) {
        using_sample(nodes, index)?;
    } else if is(0, &["PIVOT"]) && is_group(1) {
        wrap_aggregates(&mut nodes[index + 1].inner);
    } else if is(0, &["POSITIONAL"]) && is(1, &["JOIN"]) {
        let fault = "POSITIONAL JOIN is not supported; join on a key, or on the readers' option row_number";
        return Err(error_at(nodes[index].span, fault.to_owned()));
    } else if is(0, &["FROM", "JOIN"]) && is_group(2) && nodes[index + 1].is_alias() && !is(1, &["VALUES"]) {
        table_arguments(&mut nodes[index + 2].inner);
    }
    Ok(())
}

/// Turns `LATERAL VIEW [OUTER] f(x) [name] [[AS] a, b]` into a join.
fn lateral_view(nodes: &mut Vec<Node>, index: usize) -> Result<()> {
    let is_outer = is_at(nodes, index + 2, &["OUTER"]);
    let start = index + 2 + usize::from(is_outer);
    if !matches!(&nodes[start..], [function, arguments, ..] if function.is_word() && arguments.is_group()) {
        let usage = "syntax error: expected LATERAL VIEW explode(list) name AS column";
        return Err(error_at(nodes[index].span, usage.to_owned()));
    }
    let mut end = start + 2;
    let name = nodes.get(end).filter(|name| name.is_alias()).cloned();
    end += usize::from(name.is_some());
    let mut columns = Vec::new();
    if is_at(nodes, end, &["AS"]) || nodes.get(end).is_some_and(Node::is_alias) {
        end += usize::from(is_at(nodes, end, &["AS"]));
        let first = end;
        while nodes.get(end + 1).is_some_and(|next| next.token == Token::Comma) {
            end += 2;
        }
        end = nodes.len().min(end + 1);
        columns.push(brackets(nodes[first..end].to_vec()));
    }
    let name = name.map_or_else(|| sql(&format!("\"view:{index}\"")), |name| vec![name]);
    let (join, condition) = if is_outer { ("LEFT JOIN", "ON true") } else { ("CROSS JOIN", "") };
    let join = [
        sql(join),
        sql("LATERAL"),
        nodes[start..start + 2].to_vec(),
        sql("AS"),
        name,
        columns,
        sql(condition),
    ];
    nodes.splice(index..end, join.concat());
    Ok(())
}

/// Reads `[method] amount [(method [, seed])] [REPEATABLE (seed)]`, where the amount may be in brackets.
///
/// Gives sqlparser's form of it, and the number of nodes read.
fn sample(nodes: &[Node]) -> Option<(Vec<Node>, usize)> {
    let mut method = nodes.first().filter(|node| node.is(METHODS));
    let mut end = usize::from(method.is_some());
    let is_unit = |node: &Node| node.token == Token::Mod || node.is(&["PERCENT", "ROWS", "ROW"]);
    let amount = match nodes.get(end)? {
        group if group.is_group() => &group.inner[..],
        _ => &nodes[end..=end + usize::from(nodes.get(end + 1).is_some_and(is_unit))],
    };
    end += if nodes[end].is_group() { 1 } else { amount.len() };
    let mut seed = None;
    if let Some(group) = nodes.get(end).filter(|group| is_at(&group.inner, 0, METHODS)) {
        (method, seed, end) = (group.inner.first(), group.inner.get(2..), end + 1);
    }
    if is_at(nodes, end, &["REPEATABLE", "SEED"]) {
        (seed, end) = (Some(&nodes.get(end + 1)?.inner[..]), end + 2);
    }
    let (size, is_percent) = match amount {
        [size] => (size, method.is_some_and(|method| !method.is(&["RESERVOIR"]))),
        [size, unit] if is_unit(unit) => (size, !unit.is(&["ROWS", "ROW"])),
        _ => return None,
    };
    let amount = brackets([vec![size.clone()], sql(if is_percent { "PERCENT" } else { "ROWS" })].concat());
    let seed = seed.map(|seed| [sql("REPEATABLE"), vec![brackets(seed.to_vec())]].concat());
    size.is_number().then(|| ([sql("TABLESAMPLE"), vec![amount], seed.unwrap_or_default()].concat(), end))
}

/// Also moves the alias, which Spark puts after the sample, before it.
fn table_sample(nodes: &mut Vec<Node>, index: usize) {
    let Some((mut clause, length)) = sample(&nodes[index + 1..]) else { return };
    clause[0].span = nodes[index].span;
    let start = index + 1 + length;
    let mut end = match &nodes[start..] {
        [word, _, ..] if word.is(&["AS"]) => start + 2,
        [name, ..] if name.is_alias() => start + 1,
        _ => start,
    };
    end += usize::from(end > start && nodes.get(end).is_some_and(Node::is_group));
    nodes.splice(index..end, [nodes[start..end].to_vec(), clause].concat());
}

/// DuckDB writes it after `WHERE` and `GROUP BY`, but samples what `FROM` gives.
fn using_sample(nodes: &mut Vec<Node>, index: usize) -> Result<()> {
    let refuse = |fault: &str| error_at(nodes[index].span, fault.to_owned());
    let usage = "syntax error: expected a size after FROM, as in USING SAMPLE 10% or USING SAMPLE 1000 ROWS";
    let is_from = |at: &usize| nodes[*at].is(&["FROM"]) && !(*at > 0 && nodes[at - 1].is(&["DISTINCT"]));
    let ((clause, length), from) =
        sample(&nodes[index + 2..]).zip((0..index).rfind(is_from)).ok_or_else(|| refuse(usage))?;
    let is_clause = |at: &usize| nodes[*at].is(&["SELECT", "WHERE", "GROUP", "HAVING", "WINDOW", "QUALIFY"]);
    let end = (from..index).find(is_clause).unwrap_or(index);
    if nodes[from..end]
        .iter()
        .any(|node| node.token == Token::Comma || node.is(&["JOIN", "PIVOT", "UNPIVOT", "TABLESAMPLE"]))
    {
        return Err(refuse(
            "USING SAMPLE takes one table; write FROM (SELECT ... JOIN ...) USING SAMPLE ...",
        ));
    }
    let moved = [clause, nodes[end..index].to_vec()].concat();
    nodes.splice(end..index + 2 + length, moved);
    Ok(())
}

fn wrap_aggregates(clause: &mut Vec<Node>) {
    let Some(end) = clause.iter().position(|node| node.is(&["FOR"])) else { return };
    let wrap = |item: &[Node]| {
        let alias_length = match item {
            [.., word, _] if word.is(&["AS"]) => 2,
            [.., call, name] if call.is_group() && name.is_word() && !name.is(&["END"]) => 1,
            _ => 0,
        };
        let (value, alias) = item.split_at(item.len() - alias_length);
        [sql(&format!("\"{PIVOT_VALUE}\"")), vec![brackets(value.to_vec())], alias.to_vec()].concat()
    };
    let items: Vec<_> = clause[..end].split(|node| node.token == Token::Comma).map(wrap).collect();
    clause.splice(..end, items.join(&sql(",")[..]));
}

/// Turns `TABLE(t)`, `TABLE t`, `TABLE(query)` and a query with no brackets of its own into `(query)`.
fn table_arguments(arguments: &mut Vec<Node>) {
    if is_at(arguments, 0, &["SELECT", "WITH"]) {
        *arguments = vec![brackets(std::mem::take(arguments))];
    }
    let mut index = 0;
    while index + 1 < arguments.len() {
        let next = &arguments[index + 1];
        if arguments[index].is(&["TABLE"]) && (next.is_group() || next.is_word() || next.is_text()) {
            let length = arguments[index..].iter().take_while(|node| node.token != Token::Comma).count();
            let source = if next.is_group() && length == 2 {
                &next.inner
            } else {
                &arguments[index + 1..index + length]
            };
            arguments.splice(index..index + length, [brackets(rows_of(source))]);
        }
        index += 1;
    }
}
