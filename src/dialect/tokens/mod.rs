//! Spark's and DuckDB's forms that sqlparser cannot read, rewritten as tokens that it can.
//!
//! A rule applies only where its words cannot be the names of columns or tables.

mod expressions;
mod queries;
mod tables;
mod tree;

use datafusion::common::Result;
use datafusion::sql::sqlparser::tokenizer::TokenWithSpan;

pub use queries::{PIVOT_STATEMENT, SUMMARIZE};
pub use tables::PIVOT_VALUE;
use tree::Node;

pub fn rewrite(tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut rewritten = Vec::with_capacity(tokens.len());
    let mut nodes = tree::group(tokens);
    queries::statement(&mut nodes);
    level(&mut nodes, None)?;
    tree::flatten(nodes, &mut rewritten);
    Ok(rewritten)
}

/// Rewrites what one pair of brackets encloses. `before` is the token before them, or the enclosing bracket.
fn level(nodes: &mut Vec<Node>, before: Option<&Node>) -> Result<()> {
    let mut previous = tree::brackets(Vec::new());
    for node in nodes.iter_mut() {
        if !node.inner.is_empty() {
            level(&mut node.inner, Some(&previous))?;
        }
        previous = Node::new(node.token.clone(), node.span);
    }
    expressions::drop_trailing_commas(nodes);
    let mut index = 0;
    while index < nodes.len() {
        if nodes[index].is_word() {
            queries::rewrite(nodes, index, before)?;
            expressions::rewrite(nodes, index)?;
            tables::rewrite(nodes, index)?;
        }
        index += 1;
    }
    Ok(())
}
