//! `DIV`, `IN [list]`, `FILTER` with no `WHERE`, intervals of several units, and trailing commas.

use datafusion::common::Result;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::tree::{Node, brackets, is_at, sql};
use crate::dialect::spelling::misspelt;
use crate::dialect::syntax::error_at;

const UNITS: &[&str] = &[
    "YEAR",
    "YEARS",
    "MONTH",
    "MONTHS",
    "WEEK",
    "WEEKS",
    "DAY",
    "DAYS",
    "HOUR",
    "HOURS",
    "MINUTE",
    "MINUTES",
    "SECOND",
    "SECONDS",
    "MILLISECOND",
    "MILLISECONDS",
    "MICROSECOND",
    "MICROSECONDS",
];
/// After these a word is a name, not an operator.
const BEFORE_NAMES: &[&str] = &[
    "SELECT",
    "DISTINCT",
    "ALL",
    "AS",
    "BY",
    "WHERE",
    "HAVING",
    "QUALIFY",
    "AND",
    "OR",
    "NOT",
    "ON",
    "FROM",
    "JOIN",
    "CASE",
    "WHEN",
    "THEN",
    "ELSE",
    "BETWEEN",
    "LIKE",
    "TABLE",
    "VIEW",
    "MACRO",
    "FUNCTION",
    "EXISTS",
    "WITH",
    "RECURSIVE",
    "INTO",
    "UPDATE",
    "SET",
    "COPY",
];

pub fn rewrite(nodes: &mut Vec<Node>, index: usize) -> Result<()> {
    let (node, next) = (&nodes[index], nodes.get(index + 1));
    if node.is(&["DIV"]) && index > 0 && ends_operand(&nodes[index - 1]) && next.is_some_and(starts_operand) {
        nodes[index].token = Token::DuckIntDiv;
    } else if node.is(&["IN"]) && next.is_some_and(|list| list.token == Token::LBracket) {
        let items = std::mem::take(&mut nodes[index + 1].inner);
        nodes[index + 1] = brackets(if items.is_empty() { sql("SELECT NULL WHERE false") } else { items });
    } else if node.is(&["FILTER"])
        && index > 0
        && nodes[index - 1].is_group()
        && next.is_some_and(is_bare_condition)
    {
        nodes[index + 1].inner.splice(..0, sql("WHERE"));
    } else if node.is(&["INTERVAL"]) {
        return interval(nodes, index);
    }
    Ok(())
}

/// Not the columns of a table whose alias is `filter`.
fn is_bare_condition(node: &Node) -> bool {
    node.is_group()
        && !is_at(&node.inner, 0, &["WHERE"])
        && node.inner.iter().all(|part| part.token != Token::Comma)
        && node.inner.len() > 1
}

fn ends_operand(node: &Node) -> bool {
    node.is_number()
        || node.is_group()
        || node.token == Token::LBracket
        || (node.is_word() && !node.is(BEFORE_NAMES))
}

fn starts_operand(node: &Node) -> bool {
    node.is_number() || node.is_group() || node.token == Token::Minus || node.is_alias()
}

/// Turns `INTERVAL 1 DAY 2 HOURS` into `INTERVAL '1 DAY 2 HOURS'`.
fn interval(nodes: &mut Vec<Node>, index: usize) -> Result<()> {
    let is_part = |pair: &&[Node]| matches!(pair, [amount, unit] if (amount.is_number() || amount.is_text()) && unit.is(UNITS));
    let parts = nodes[index + 1..].chunks(2).take_while(is_part).flatten();
    let words: Vec<_> = parts.map(|node| node.token.to_string().replace('\'', "")).collect();
    if words.len() > 2 {
        let whole = Node::new(Token::SingleQuotedString(words.join(" ")), nodes[index + 1].span);
        nodes.splice(index + 1..=index + words.len(), [whole]);
    }
    // The word would be taken for an alias, and the number for seconds.
    if let [amount, word, ..] = &nodes[index + 1..]
        && amount.is_number()
        && word.is_alias()
        && !word.is(&["OR"])
        && !word.is(UNITS)
        && let Some(unit) = UNITS.iter().find(|unit| misspelt(&word.token.to_string(), unit))
    {
        return Err(error_at(
            word.span,
            format!("INTERVAL has no unit {}; did you mean {unit}?", word.token),
        ));
    }
    Ok(())
}

pub fn drop_trailing_commas(nodes: &mut Vec<Node>) {
    let ends_list = |next: usize| {
        next == nodes.len()
            || is_at(nodes, next, &["WHERE", "HAVING"])
            || (is_at(nodes, next, &["GROUP", "ORDER"]) && is_at(nodes, next + 1, &["BY"]))
            || (is_at(nodes, next, &["LIMIT"]) && nodes.get(next + 1).is_some_and(Node::is_number))
    };
    let is_trailing = |index: &usize| nodes[*index].token == Token::Comma && ends_list(index + 1);
    let trailing: Vec<_> = (1..nodes.len()).filter(is_trailing).collect();
    for index in trailing.into_iter().rev() {
        nodes.remove(index);
    }
}
