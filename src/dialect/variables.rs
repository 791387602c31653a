//! `$name` variables. Each is substituted as tokens, so that its value is never read as SQL.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_err};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::limits::MAX_STATEMENT_BYTES;
use super::literal::{enclosed, number, text, tokens_of};
use super::spelling::suggestion;
use super::syntax::{error_at, is_keyword};
use crate::functions::list_item;

/// A value from outside a script. It takes the type of the script's default, if that is text, a time or a list.
/// Otherwise it is text unless it is exactly a number or a boolean.
fn given_tokens(name: &str, given: &str, default: &DataType) -> Result<Vec<Token>> {
    if let Some(item) = list_item(default) {
        let items = given.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(given);
        let values = items
            .split(',')
            .filter(|_| !items.trim().is_empty())
            .map(|value| given_tokens(name, value.trim().trim_matches('\''), item));
        return Ok(enclosed(Token::LBracket, values.collect::<Result<_>>()?, Token::RBracket));
    }
    Ok(match given {
        _ if default.is_temporal() || matches!(default, DataType::Struct(_)) => {
            match ScalarValue::from(given).cast_to(default) {
                Ok(value) => tokens_of(name, &value)?,
                Err(_) => {
                    return plan_err!(
                        "{name} was given '{given}', which is not of its default's type, {default}"
                    );
                }
            }
        }
        _ if default.is_string() => vec![text(given)],
        "true" | "false" => vec![Token::make_keyword(given)],
        _ if is_exact_number(given) => number(given),
        _ => vec![text(given)],
    })
}

/// Whether `text` is a number that SQL holds with no digit lost, leading zeros included.
fn is_exact_number(text: &str) -> bool {
    let magnitude = text.strip_prefix('-').unwrap_or(text);
    if magnitude.bytes().all(|byte| byte.is_ascii_digit()) {
        let range = i64::MIN.into()..=u64::MAX.into();
        return text
            .parse::<i128>()
            .is_ok_and(|number| range.contains(&number) && number.to_string() == text);
    }
    let digits = |text: &str| {
        let mantissa = text.split(['e', 'E']).next().unwrap_or(text);
        mantissa.replace('.', "").trim_matches('0').to_owned()
    };
    let has_plain_start = match magnitude.as_bytes() {
        [b'0', next, ..] => *next == b'.',
        [first, ..] => first.is_ascii_digit() || *first == b'.',
        [] => false,
    };
    has_plain_start
        && !magnitude.ends_with('.')
        && magnitude
            .parse::<f64>()
            .is_ok_and(|number| number.is_finite() && digits(&format!("{number:e}")) == digits(magnitude))
}

pub fn check_variable_name(name: &str) -> Result<(), String> {
    let is_plain = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    match is_plain {
        true => Ok(()),
        false => Err(format!(
            "'{name}' is not a variable name; use letters, digits and underscores, and start with a letter"
        )),
    }
}

#[derive(Debug, Default)]
struct Variable {
    given: Option<String>,
    default: Option<(Vec<Token>, DataType)>,
    is_used: bool,
}

/// By lower-cased name.
#[derive(Debug)]
pub struct Variables(BTreeMap<String, Variable>);

impl Variables {
    pub fn new(given: Vec<(String, String)>) -> Result<Self> {
        let mut variables = BTreeMap::new();
        for (name, value) in given {
            check_variable_name(&name).map_err(DataFusionError::Configuration)?;
            variables.insert(name.to_lowercase(), Variable { given: Some(value), ..Variable::default() });
        }
        Ok(Self(variables))
    }

    pub fn set_default(&mut self, name: &str, value: &ScalarValue) -> Result<()> {
        let tokens = match value {
            // Its shortest digits, which a DOUBLE of the same value does not have.
            ScalarValue::Float32(Some(value)) if value.is_finite() => number(&format!("{value:?}")),
            _ => tokens_of(&format!("${name}"), value)?,
        };
        let data_type = if value.is_null() { DataType::Null } else { value.data_type() };
        self.0.entry(name.to_lowercase()).or_default().default = Some((tokens, data_type));
        Ok(())
    }

    #[cfg(feature = "cli")]
    pub fn unused(&self) -> Vec<String> {
        let unused = self.0.iter().filter(|(_, variable)| variable.given.is_some() && !variable.is_used);
        unused.map(|(name, _)| name.clone()).collect()
    }

    /// Each variable's name, and its value as it was given or set.
    pub fn texts(&self) -> Vec<(String, String)> {
        let spelt = |(tokens, _): &(Vec<Token>, DataType)| match &tokens[..] {
            [Token::SingleQuotedString(text)] => text.clone(),
            [Token::LParen, Token::Minus, Token::Number(digits, _), Token::RParen] => format!("-{digits}"),
            tokens => tokens.iter().map(Token::to_string).collect(),
        };
        let text = |variable: &Variable| variable.given.clone().or(variable.default.as_ref().map(spelt));
        self.0.iter().filter_map(|(name, variable)| Some((name.clone(), text(variable)?))).collect()
    }

    fn value(&mut self, name: &str) -> Result<Option<Vec<Token>>> {
        let Some(variable) = self.0.get_mut(&name.to_lowercase()) else { return Ok(None) };
        variable.is_used = true;
        let (tokens, data_type) = variable.default.clone().unzip();
        let Some(given) = &variable.given else { return Ok(tokens) };
        given_tokens(&format!("${name}"), given, &data_type.unwrap_or(DataType::Null)).map(Some)
    }

    pub fn substitute(&mut self, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
        let mut substituted = Vec::with_capacity(tokens.len());
        for token in tokens {
            let Some(name) = variable_name(&token.token) else {
                substituted.push(token);
                continue;
            };
            let Some(value) = self.value(name)? else {
                let hint = suggestion(name, self.0.keys().map(String::as_str));
                let fix = format!("Give it a value with --var {name}=VALUE or SET ${name} = ...");
                return Err(error_at(token.span, format!("${name} is not set{hint}\n{fix}")));
            };
            if substituted.len() + value.len() > MAX_STATEMENT_BYTES {
                return Err(error_at(
                    token.span,
                    format!("${name} makes the statement too long; keep its values in a table"),
                ));
            }
            substituted.extend(value.into_iter().map(|part| TokenWithSpan::new(part, token.span)));
        }
        Ok(substituted)
    }
}

/// `$1` is not a variable: it belongs to `PREPARE`.
pub fn variable_name(token: &Token) -> Option<&str> {
    let Token::Placeholder(text) = token else { return None };
    text.strip_prefix('$').filter(|name| check_variable_name(name).is_ok())
}

/// Turns `SET $name = value` into `SELECT (value)`, and returns the name.
pub fn take_assignment(tokens: &mut Vec<TokenWithSpan>) -> Result<Option<String>> {
    let name = tokens.get(1).and_then(|token| variable_name(&token.token)).map(str::to_owned);
    let Some(name) = name.filter(|_| is_keyword(tokens.first(), Keyword::SET)) else { return Ok(None) };
    if tokens.len() < 4 || !(tokens[2].token == Token::Eq || is_keyword(tokens.get(2), Keyword::TO)) {
        return Err(error_at(tokens[1].span, format!("syntax error: expected SET ${name} = value")));
    }
    tokens.splice(..3, [Token::make_keyword("SELECT"), Token::LParen].map(TokenWithSpan::wrap));
    tokens.push(TokenWithSpan::wrap(Token::RParen));
    Ok(Some(name))
}
