//! One macro, as `CREATE MACRO` defines it.

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Expr, MacroArg, MacroDefinition, ObjectName};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use crate::dialect::identifier::{self, Operand};
use crate::dialect::message::user_message;
use crate::dialect::parse::parse;
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{error_at, is_keyword, last_part};

pub struct Macro {
    pub name: ObjectName,
    pub or_replace: bool,
    pub parameters: Vec<MacroArg>,
    body: MacroDefinition,
    /// Set if the body calls `IDENTIFIER`: its names then depend on the arguments, so each call parses it again.
    template: Option<Template>,
    /// The `CREATE MACRO` statement.
    pub sql: String,
}

struct Template {
    tokens: Vec<TokenWithSpan>,
    dialect: String,
}

/// The index of the macro's name, if `tokens` are `CREATE [OR REPLACE] [TEMP] MACRO name ...`.
pub fn name_index(tokens: &[TokenWithSpan]) -> Option<usize> {
    let is_modifier = |token: &&TokenWithSpan| {
        let modifiers = [Keyword::OR, Keyword::REPLACE, Keyword::TEMP, Keyword::TEMPORARY];
        modifiers.into_iter().any(|modifier| is_keyword(Some(token), modifier))
    };
    let index = 1 + tokens.iter().skip(1).take_while(is_modifier).count();
    let is_macro =
        is_keyword(tokens.first(), Keyword::CREATE) && is_keyword(tokens.get(index), Keyword::MACRO);
    is_macro.then_some(index + 1)
}

impl Macro {
    /// Parses a `CREATE MACRO` statement. `resolves_identifiers` is false where `identifier` means something else.
    pub fn parse(mut tokens: Vec<TokenWithSpan>, dialect: &str, resolves_identifiers: bool) -> Result<Self> {
        for token in &mut tokens {
            // Leaves backticks to mark the names that IDENTIFIER makes.
            if let Token::Word(word) = &mut token.token {
                word.quote_style = word.quote_style.map(|_| '"');
            }
        }
        let is_template =
            resolves_identifiers && (0..tokens.len()).any(|start| identifier::starts_call(&tokens[start..]));
        // Until there is a call, each parameter stands for its own name.
        let parse_draft = |tokens: &[TokenWithSpan]| match is_template {
            true => {
                parse(identifier::resolve(tokens, &|name| Some(vec![Operand::Text(name.into())]))?, dialect)
            }
            false => parse(tokens.to_vec(), dialect),
        };
        // The body's positions would point into whichever statement calls it, so only syntax errors get them.
        parse_draft(&tokens)?;
        tokens.iter_mut().for_each(|token| token.span = Span::empty());
        let mut parsed = Self::from_statement(parse_draft(&tokens)?)?;
        if is_template {
            parsed.sql = sql_of(&tokens);
            parsed.template = Some(Template { tokens, dialect: dialect.to_owned() });
        }
        Ok(parsed)
    }

    fn from_statement(statement: Statement) -> Result<Self> {
        let sql = statement.to_string();
        if let Statement::Statement(statement) = statement
            && let ast::Statement::CreateMacro { or_replace, name, args, definition, .. } = *statement
        {
            let parameters = args.unwrap_or_default();
            for (index, MacroArg { name: parameter, .. }) in parameters.iter().enumerate() {
                if parameters[..index].iter().any(|other| same_name(&other.name.value, &parameter.value)) {
                    return plan_err!("the macro {name} has two parameters named {parameter}; rename one");
                }
            }
            return Ok(Self { name, or_replace, parameters, body: definition, template: None, sql });
        }
        plan_err!("syntax error: expected CREATE MACRO name(parameters) AS expression")
    }

    pub fn gives_table(&self) -> bool {
        matches!(self.body, MacroDefinition::Table(_))
    }

    /// The body for the call `name(values)`, with each `IDENTIFIER` resolved and the parameters not yet substituted.
    pub fn body(&self, name: &ObjectName, values: &[(String, Expr)]) -> Result<MacroDefinition> {
        let Some(Template { tokens, dialect }) = &self.template else { return Ok(self.body.clone()) };
        let value = |name: &str| {
            let (_, value) = values.iter().find(|(parameter, _)| same_name(parameter, name))?;
            Some(Operand::parts_of(value))
        };
        let statement = identifier::resolve(tokens, &value).and_then(|tokens| parse(tokens, dialect));
        let statement =
            statement.map_err(|error| call_error(name, &format!("failed: {}", user_message(&error))))?;
        Ok(Self::from_statement(statement)?.body)
    }
}

/// The text of `tokens`, for a statement whose syntax tree does not show what was written.
fn sql_of(tokens: &[TokenWithSpan]) -> String {
    let mut sql = String::new();
    let mut previous = &Token::LParen;
    for TokenWithSpan { token, .. } in tokens {
        let is_attached = matches!(previous, Token::LParen | Token::Period)
            || matches!(token, Token::RParen | Token::Period | Token::Comma)
            || matches!((previous, token), (Token::Word(_), Token::LParen));
        sql += if is_attached { "" } else { " " };
        match token {
            Token::SingleQuotedString(text) => sql += &format!("'{}'", text.replace('\'', "''")),
            other => sql += &other.to_string(),
        }
        previous = token;
    }
    sql
}

/// Macros are stored under their lower-cased names.
pub fn key(name: &ObjectName) -> String {
    let parts: Vec<_> =
        name.0.iter().filter_map(|part| Some(part.as_ident()?.value.to_lowercase())).collect();
    parts.join(".")
}

/// An error that points at the call of the macro `name`.
pub fn call_error(name: &ObjectName, fault: &str) -> DataFusionError {
    let span = last_part(name).map_or(Span::empty(), |ident| ident.span);
    error_at(span, format!("the macro {name} {fault}"))
}
