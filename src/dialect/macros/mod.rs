//! `CREATE MACRO`: a named expression or query, which replaces each of its calls before planning.

mod arguments;
mod capture;
mod definition;
mod expand;

use std::collections::BTreeMap;

use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::identifier::{self, RefuseUnresolved};
use super::parse::parse;
use super::syntax::{is_keyword, visit_statement};
pub use arguments::bracketed;
pub use capture::Mark;
use definition::{Macro, key, name_index};
use expand::{expand, is_value_function};

/// By lower-cased name.
#[derive(Default)]
pub struct Macros(BTreeMap<String, Macro>);

impl Macros {
    /// Carries out the statement if it creates or drops a macro, and says whether it did.
    pub fn define(&mut self, tokens: &[TokenWithSpan], state: &SessionState) -> Result<bool> {
        if let Some(index) = name_index(tokens) {
            let resolves_identifiers =
                !self.hides_identifier(state) && !identifier::starts_call(&tokens[index..]);
            let created = Macro::parse(tokens.to_vec(), dialect(state), resolves_identifiers)?;
            if !created.or_replace && self.0.contains_key(&key(&created.name)) {
                return plan_err!("the macro {} already exists; use CREATE OR REPLACE MACRO", created.name);
            }
            self.0.insert(key(&created.name), created);
            return Ok(true);
        }
        let says_macro = is_keyword(tokens.get(1), Keyword::MACRO);
        if !is_keyword(tokens.first(), Keyword::DROP)
            || !(says_macro || is_keyword(tokens.get(1), Keyword::FUNCTION))
        {
            return Ok(false);
        }
        // The parser knows only DROP FUNCTION.
        let mut tokens = tokens.to_vec();
        tokens[1].token = Token::make_keyword("FUNCTION");
        let Statement::Statement(statement) = self.parse_unexpanded(tokens, state)? else { return Ok(false) };
        let ast::Statement::DropFunction(drop) = *statement else { return Ok(false) };
        let [function] = &drop.func_desc[..] else {
            return if says_macro { plan_err!("DROP MACRO takes one name") } else { Ok(false) };
        };
        let key = key(&function.name);
        match self.0.remove(&key) {
            None if !says_macro && is_function(&key, state) => Ok(false),
            None if !drop.if_exists => plan_err!("no macro named {}", function.name),
            _ => Ok(true),
        }
    }

    /// Parses a statement, with its macros expanded and each `IDENTIFIER` resolved.
    pub fn parse(&self, tokens: Vec<TokenWithSpan>, state: &SessionState) -> Result<Statement> {
        let mut statement = self.parse_unexpanded(tokens, state)?;
        if !self.0.is_empty() {
            expand(&self.0, &mut statement, state)?;
        }
        if !self.hides_identifier(state) {
            visit_statement(&mut statement, &mut RefuseUnresolved)?;
        }
        Ok(statement)
    }

    fn parse_unexpanded(&self, mut tokens: Vec<TokenWithSpan>, state: &SessionState) -> Result<Statement> {
        if !self.hides_identifier(state) {
            tokens = identifier::resolve(&tokens, &|_| None)?;
        }
        parse(tokens, dialect(state))
    }

    /// Whether the user has a macro or function named `identifier`.
    fn hides_identifier(&self, state: &SessionState) -> bool {
        self.0.contains_key(identifier::NAME) || is_function(identifier::NAME, state)
    }

    /// Each macro's name and its `CREATE MACRO` statement.
    pub fn definitions(&self) -> Vec<(String, String)> {
        self.0.iter().map(|(name, found)| (name.clone(), found.sql.clone())).collect()
    }
}

fn is_function(name: &str, state: &SessionState) -> bool {
    is_value_function(name, state) || state.table_functions().contains_key(name)
}

fn dialect(state: &SessionState) -> &str {
    state.config_options().sql_parser.dialect.as_ref()
}
