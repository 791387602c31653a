//! `IDENTIFIER(text)`: the column or table whose name is that text.
//!
//! Each call becomes one quoted token before parsing. So it can stand wherever a name can, and its text is
//! never read as SQL.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, ObjectName, TableFactor, Value, VisitorMut};
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::syntax::{Flow, error_at, last_part};

pub const NAME: &str = "identifier";
/// The quote of the names made here. A name in double quotes can be a file's path; one in backticks cannot.
pub const QUOTE: char = '`';
const USAGE: &str =
    "give it text in single quotes, a $variable or a macro's parameter, or those joined by ||";

/// A part of the argument.
pub enum Operand {
    Text(String),
    /// Allowed only beside text, as in `'C' || 14`.
    WholeNumber(String),
    /// Anything else, as it was written.
    Invalid(String),
}

impl Operand {
    fn number(digits: &str) -> Self {
        match digits.bytes().all(|byte| byte.is_ascii_digit()) {
            true => Self::WholeNumber(digits.to_owned()),
            false => Self::Invalid(format!("the number {digits}")),
        }
    }

    /// The parts of an argument given to a macro.
    pub fn parts_of(expr: &Expr) -> Vec<Self> {
        match expr {
            Expr::Nested(inner) => Self::parts_of(inner),
            Expr::BinaryOp { left, op: BinaryOperator::StringConcat, right } => {
                [left, right].into_iter().flat_map(|side| Self::parts_of(side)).collect()
            }
            Expr::Value(literal) => vec![match &literal.value {
                Value::SingleQuotedString(text) => Self::Text(text.clone()),
                Value::Number(digits, _) => Self::number(digits),
                other => Self::Invalid(other.to_string()),
            }],
            other => vec![Self::Invalid(other.to_string())],
        }
    }
}

/// Gives the value of a macro's parameter, or `None` if there is none of that name.
pub type Parameters<'a> = &'a dyn Fn(&str) -> Option<Vec<Operand>>;

pub fn starts_call(tokens: &[TokenWithSpan]) -> bool {
    matches!(tokens, [TokenWithSpan { token: Token::Word(word), .. }, next, ..]
        if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(NAME) && next.token == Token::LParen)
}

/// Replaces each call with the name that it stands for.
///
/// A call that holds other words is left alone, since it may be a table's name and its columns, as in
/// `INSERT INTO identifier (a, b)`. [`RefuseUnresolved`] finds those that were meant as calls.
pub fn resolve(tokens: &[TokenWithSpan], parameters: Parameters) -> Result<Vec<TokenWithSpan>> {
    let mut resolved = Vec::with_capacity(tokens.len());
    let mut rest = tokens;
    while let Some(first) = rest.first() {
        let call = starts_call(rest).then(|| argument(&rest[1..], parameters)).flatten();
        let Some((operands, length)) = call else {
            resolved.push(first.clone());
            rest = &rest[1..];
            continue;
        };
        let name = join(operands).map_err(|fault| error_at(first.span, format!("IDENTIFIER: {fault}")))?;
        resolved.push(TokenWithSpan::new(Token::make_word(&name, Some(QUOTE)), first.span));
        rest = &rest[1 + length..];
    }
    Ok(resolved)
}

/// Reads `(operand || ...)`, and returns the operands and the number of tokens read.
fn argument(tokens: &[TokenWithSpan], parameters: Parameters) -> Option<(Vec<Operand>, usize)> {
    let (mut operands, mut depth, mut expects_operand) = (Vec::new(), 0, true);
    for (index, TokenWithSpan { token, .. }) in tokens.iter().enumerate() {
        match (token, expects_operand) {
            (Token::LParen, true) => depth += 1,
            (Token::RParen, false) if depth == 1 => return Some((operands, index + 1)),
            (Token::RParen, false) => depth -= 1,
            (Token::StringConcat, false) => expects_operand = true,
            (_, false) => return None,
            (_, true) => {
                match token {
                    Token::SingleQuotedString(text) => operands.push(Operand::Text(text.clone())),
                    Token::Number(digits, _) => operands.push(Operand::number(digits)),
                    Token::Word(word) if word.quote_style.is_none() && is_literal(&word.value) => {
                        operands.push(Operand::Invalid(word.value.to_uppercase()));
                    }
                    Token::Word(word) => operands.extend(parameters(&word.value)?),
                    _ => return None,
                }
                expects_operand = false;
            }
        }
    }
    None
}

fn is_literal(word: &str) -> bool {
    ["null", "true", "false"].iter().any(|literal| word.eq_ignore_ascii_case(literal))
}

fn join(operands: Vec<Operand>) -> Result<String, String> {
    let has_text = operands.iter().any(|operand| matches!(operand, Operand::Text(_)));
    let mut name = String::new();
    for operand in operands {
        match operand {
            Operand::WholeNumber(digits) if !has_text => {
                return Err(format!("the number {digits} is not a name; write it as text, '{digits}'"));
            }
            Operand::Text(text) | Operand::WholeNumber(text) => name += &text,
            Operand::Invalid(written) => return Err(format!("{written} is not a name; {USAGE}")),
        }
    }
    if name.is_empty() {
        return Err("the text is empty; give it the name of a column or table".to_owned());
    }
    Ok(name)
}

/// Refuses the calls that [`resolve`] left, such as one on a column.
pub struct RefuseUnresolved;

fn refuse(function: &ObjectName) -> Flow {
    match last_part(function).filter(|name| name.value.eq_ignore_ascii_case(NAME)) {
        Some(name) => ControlFlow::Break(unresolved(name.span)),
        None => ControlFlow::Continue(()),
    }
}

fn unresolved(span: Span) -> DataFusionError {
    error_at(span, format!("IDENTIFIER: takes one name that is known before the query runs; {USAGE}"))
}

impl VisitorMut for RefuseUnresolved {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr { refuse(&call.name) } else { ControlFlow::Continue(()) }
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        match factor {
            TableFactor::Table { name, args: Some(_), .. } => refuse(name),
            _ => ControlFlow::Continue(()),
        }
    }
}
