//! Helpers for building and visiting syntax trees.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Diagnostic, Result, internal_err, plan_datafusion_err};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Ident, ObjectName, Query, SetExpr, TableAlias, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan, Tokenizer};

/// An error that points at part of the statement.
pub fn error_at(span: Span, message: String) -> DataFusionError {
    let diagnostic = Diagnostic::new_error(&message, datafusion::common::Span::try_from_sqlparser_span(span));
    DataFusionError::Plan(message).with_diagnostic(diagnostic)
}

/// What a visitor returns.
pub type Flow = ControlFlow<DataFusionError>;

pub fn flow(result: Result<()>) -> Flow {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

pub fn visit(node: &mut impl VisitMut, visitor: &mut impl VisitorMut<Break = DataFusionError>) -> Result<()> {
    node.visit(visitor).break_value().map_or(Ok(()), Err)
}

pub fn visit_statement(
    statement: &mut Statement,
    visitor: &mut impl VisitorMut<Break = DataFusionError>,
) -> Result<()> {
    match statement {
        Statement::Statement(statement) => visit(statement, visitor),
        Statement::Explain(explain) => visit_statement(&mut explain.statement, visitor),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => visit(query, visitor),
            CopyToSource::Relation(_) => Ok(()),
        },
        Statement::CreateExternalTable(_) | Statement::Reset(_) => Ok(()),
    }
}

pub fn is_keyword(token: Option<&TokenWithSpan>, keyword: Keyword) -> bool {
    matches!(token.map(|token| &token.token), Some(Token::Word(word)) if word.keyword == keyword)
}

/// A parser of SQL that is not the user's, so its tokens have no positions.
pub fn parser_of(sql: &str) -> Result<Parser<'static>> {
    let tokens =
        Tokenizer::new(&GenericDialect, sql).tokenize().map_err(|error| plan_datafusion_err!("{error}"))?;
    Ok(Parser::new(&GenericDialect).with_tokens(tokens))
}

/// `SELECT items FROM source`. Names in `items` must have been through [`quoted`].
pub fn select_from(items: &str, source: TableFactor) -> Result<Box<Query>> {
    let mut query = parser_of(&format!("SELECT {items} FROM t"))?.parse_query()?;
    let SetExpr::Select(select) = &mut *query.body else { return internal_err!("expected a SELECT") };
    select.from[0].relation = source;
    Ok(query)
}

pub fn query_of(body: Box<SetExpr>) -> Box<Query> {
    Box::new(Query {
        with: None,
        body,
        order_by: None,
        limit_clause: None,
        fetch: None,
        locks: Vec::new(),
        for_clause: None,
        settings: None,
        format_clause: None,
        pipe_operators: Vec::new(),
    })
}

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn table(name: ObjectName) -> TableFactor {
    TableFactor::Table {
        name,
        alias: None,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    }
}

pub fn derived(subquery: Box<Query>, alias: Option<TableAlias>) -> TableFactor {
    TableFactor::Derived { lateral: false, subquery, alias, sample: None }
}

pub fn alias(name: &str) -> TableAlias {
    TableAlias { explicit: true, name: Ident::with_quote('"', name), columns: Vec::new(), at: None }
}

/// The last part of a dotted name.
pub fn last_part(name: &ObjectName) -> Option<&Ident> {
    name.0.last()?.as_ident()
}

pub fn parts_mut(name: &mut ObjectName) -> Vec<&mut Ident> {
    let parts = name.0.iter_mut().filter_map(|part| match part {
        ast::ObjectNamePart::Identifier(ident) => Some(ident),
        ast::ObjectNamePart::Function(_) => None,
    });
    parts.collect()
}

pub fn with_query_names(query: &Query) -> impl Iterator<Item = String> {
    query.with.iter().flat_map(|with| &with.cte_tables).map(|query| query.alias.name.value.clone())
}
