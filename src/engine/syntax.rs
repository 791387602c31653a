//! Parsing, and the helpers that passes over the syntax tree share.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, internal_err, plan_datafusion_err};
use datafusion::sql::parser::{CopyToSource, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Ident, ObjectName, Query, SetExpr, TableAlias, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::{GenericDialect, dialect_from_str};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::failure::error_at;
use super::limits::MAX_NESTING;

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

pub fn parse(mut tokens: Vec<TokenWithSpan>, dialect: &str) -> Result<Statement> {
    quote_odbc_keys(&mut tokens);
    let dialect = dialect_from_str(dialect).ok_or_else(|| plan_datafusion_err!("no dialect {dialect}"))?;
    // The parser counts a few levels for each pair of brackets.
    let builder = DFParserBuilder::new(tokens).with_recursion_limit(4 * MAX_NESTING);
    let mut parser = builder.with_dialect(dialect.as_ref()).build()?;
    let mut statement = parser.parse_statement()?;
    let next = parser.parser.peek_token();
    if next.token != Token::EOF {
        return Err(error_at(
            next.span,
            format!("syntax error: expected the end of the statement, found {next}"),
        ));
    }
    spell_out(&mut statement)?;
    visit_statement(&mut statement, &mut BareFrom)?;
    Ok(statement)
}

/// The parser would take a struct that begins `{d: ...` for an ODBC date.
fn quote_odbc_keys(tokens: &mut [TokenWithSpan]) {
    let tokens = tokens.iter_mut().map(|token| &mut token.token);
    let mut tokens: Vec<_> = tokens.filter(|token| !matches!(token, Token::Whitespace(_))).collect();
    for start in 0..tokens.len() {
        if let [Token::LBrace, Token::Word(key), Token::Colon, ..] = &mut tokens[start..]
            && ["d", "t", "ts", "fn"].contains(&key.value.as_str())
        {
            (key.quote_style, key.keyword) = (Some('"'), Keyword::NoKeyword);
        }
    }
}

/// Makes `FROM t` mean `SELECT * FROM t`, where DataFusion would select no columns.
struct BareFrom;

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

/// Turns `COPY t` and `DESCRIBE t` into their forms with a query, so that `t` may also be a file.
fn spell_out(statement: &mut Statement) -> Result<()> {
    match statement {
        Statement::Explain(explain) => spell_out(&mut explain.statement)?,
        Statement::CopyTo(copy) => {
            if let CopyToSource::Relation(name) = &copy.source {
                copy.source = CopyToSource::Query(select_from("*", table(name.clone()))?);
            }
        }
        Statement::Statement(statement) => {
            if let ast::Statement::ExplainTable { table_name, .. } = &**statement {
                **statement = ast::Statement::Explain {
                    describe_alias: ast::DescribeAlias::Describe,
                    analyze: false,
                    verbose: false,
                    query_plan: false,
                    estimate: false,
                    statement: Box::new(ast::Statement::Query(select_from("*", table(table_name.clone()))?)),
                    format: None,
                    options: None,
                };
            }
        }
        Statement::CreateExternalTable(_) | Statement::Reset(_) => {}
    }
    Ok(())
}

/// `SELECT items FROM source`. Names in `items` must have been through [`quoted`].
pub fn select_from(items: &str, source: TableFactor) -> Result<Box<Query>> {
    let tokens = Tokenizer::new(&GenericDialect, &format!("SELECT {items} FROM t"))
        .tokenize()
        .map_err(|error| plan_datafusion_err!("{error}"))?;
    let mut query = Parser::new(&GenericDialect).with_tokens(tokens).parse_query()?;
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
