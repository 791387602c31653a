//! `$name` variables. Each is substituted as tokens, so that its value is never read as SQL.

use std::collections::BTreeMap;

use datafusion::common::{DataFusionError, Result, ScalarValue, plan_err};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::spelling::suggestion;
use super::syntax::{error_at, is_keyword};

#[derive(Clone, Debug)]
pub enum Literal {
    Null,
    Boolean(bool),
    Number(String),
    Text(String),
}

impl Literal {
    /// A value from outside a script, which is text unless it is exactly a number or a boolean.
    fn guess(value: &str) -> Self {
        match value {
            "true" | "false" => Self::Boolean(value == "true"),
            _ if is_exact_number(value) => Self::Number(value.to_owned()),
            _ => Self::Text(value.to_owned()),
        }
    }

    pub fn from_scalar(name: &str, value: &ScalarValue) -> Result<Self> {
        Ok(match value {
            _ if value.is_null() => Self::Null,
            ScalarValue::Boolean(Some(value)) => Self::Boolean(*value),
            ScalarValue::Float64(Some(value)) if value.is_finite() => Self::Number(format!("{value:?}")),
            ScalarValue::Float32(Some(value)) if value.is_finite() => Self::Number(format!("{value:?}")),
            _ if value.data_type().is_integer() => Self::Number(value.to_string()),
            _ => match value.try_as_str().flatten() {
                Some(text) => Self::Text(text.to_owned()),
                None => {
                    return plan_err!(
                        "${name} must be text, a finite number, a boolean or NULL, and this {} is not; \
                         cast it, or name the expression with CREATE MACRO",
                        value.data_type()
                    );
                }
            },
        })
    }

    pub fn tokens(&self) -> Vec<Token> {
        match self {
            Self::Null => vec![Token::make_keyword("NULL")],
            Self::Boolean(value) => vec![Token::make_keyword(&value.to_string())],
            Self::Text(text) => vec![Token::SingleQuotedString(text.clone())],
            Self::Number(number) => match number.strip_prefix('-') {
                // Brackets keep the sign with the number in `$x::VARCHAR`.
                Some(magnitude) => {
                    vec![Token::LParen, Token::Minus, Token::Number(magnitude.into(), false), Token::RParen]
                }
                None => vec![Token::Number(number.clone(), false)],
            },
        }
    }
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
    default: Option<Literal>,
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

    pub fn set_default(&mut self, name: &str, value: Literal) {
        self.0.entry(name.to_lowercase()).or_default().default = Some(value);
    }

    #[cfg(feature = "cli")]
    pub fn unused(&self) -> Vec<String> {
        let unused = self.0.iter().filter(|(_, variable)| variable.given.is_some() && !variable.is_used);
        unused.map(|(name, _)| name.clone()).collect()
    }

    fn value(&mut self, name: &str) -> Option<Literal> {
        let variable = self.0.get_mut(&name.to_lowercase())?;
        variable.is_used = true;
        match (&variable.given, &variable.default) {
            (Some(given), Some(Literal::Text(_))) => Some(Literal::Text(given.clone())),
            (Some(given), _) => Some(Literal::guess(given)),
            (None, default) => default.clone(),
        }
    }

    pub fn substitute(&mut self, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
        let mut substituted = Vec::with_capacity(tokens.len());
        for token in tokens {
            let Some(name) = variable_name(&token.token) else {
                substituted.push(token);
                continue;
            };
            let Some(value) = self.value(name) else {
                let hint = suggestion(name, self.0.keys().map(String::as_str));
                let fix = format!("Give it a value with --var {name}=VALUE or SET ${name} = ...");
                return Err(error_at(token.span, format!("${name} is not set{hint}\n{fix}")));
            };
            substituted.extend(value.tokens().into_iter().map(|part| TokenWithSpan::new(part, token.span)));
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
