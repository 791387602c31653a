//! Parses the tokens of one statement.

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::sql::parser::{CopyToSource, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::asof;
use super::calls;
use super::limits::{MAX_NESTING, TreeSize};
use super::syntax::{error_at, select_from, table, visit_statement};
use super::typos;
use super::upstream::ignore_nulls::MoveToWindow;
use super::upstream::parser::bare_from::BareFrom;
use super::upstream::parser::distinct_from_precedence::RotateOperators;
use super::upstream::parser::odbc_struct_keys::quote_odbc_keys;

pub fn parse(mut tokens: Vec<TokenWithSpan>, dialect: &str) -> Result<Statement> {
    quote_odbc_keys(&mut tokens);
    asof::replace_keywords(&mut tokens);
    calls::before_parsing(&mut tokens);
    let dialect = dialect_from_str(dialect).ok_or_else(|| plan_datafusion_err!("no dialect {dialect}"))?;
    let parse = |tokens| parse_tokens(tokens, dialect.as_ref());
    let mut statement = parse(tokens.clone())
        .map_err(|error| typos::explain(error, &tokens, &|tokens| parse(tokens).is_ok()))?;
    table_to_query(&mut statement)?;
    visit_statement(&mut statement, &mut BareFrom)?;
    visit_statement(&mut statement, &mut TreeSize::default())?;
    visit_statement(&mut statement, &mut calls::FindLambdas)?;
    visit_statement(&mut statement, &mut RotateOperators)?;
    visit_statement(&mut statement, &mut MoveToWindow)?;
    asof::move_match_conditions(&mut statement)?;
    Ok(statement)
}

fn parse_tokens(tokens: Vec<TokenWithSpan>, dialect: &dyn Dialect) -> Result<Statement> {
    // The parser counts a few levels for each pair of brackets.
    let builder = DFParserBuilder::new(super::tokens::rewrite(tokens)?).with_recursion_limit(4 * MAX_NESTING);
    let mut parser = builder.with_dialect(dialect).build()?;
    let statement = parser.parse_statement()?;
    match parser.parser.peek_token() {
        next if next.token == Token::EOF => Ok(statement),
        next => {
            Err(error_at(next.span, format!("syntax error: expected the end of the statement, found {next}")))
        }
    }
}

/// Turns `COPY t` and `DESCRIBE t` into their forms with a query, so that `t` may also be a file.
fn table_to_query(statement: &mut Statement) -> Result<()> {
    match statement {
        Statement::Explain(explain) => table_to_query(&mut explain.statement)?,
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
