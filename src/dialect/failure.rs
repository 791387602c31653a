//! Finds the position in a script that an error refers to.

use datafusion::common::{DataFusionError, SchemaError};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use super::hints;
use super::message::{root, user_message};
use super::script::{StatementText, offset_of};

/// How some errors start, with the symbols that they can be about.
const SYMBOLS: &[(&str, &[Token])] = &[
    ("Divide by zero", &[Token::Div, Token::Mod, Token::DuckIntDiv]),
    ("only a struct or a map", &[Token::LBracket, Token::Period]),
    ("array_element:", &[Token::LBracket]),
    ("make_array:", &[Token::LBracket]),
    ("only count,", &[Token::Mul]),
    ("SELECT *", &[Token::Mul]),
];

/// `error` with its text cleaned for a user, and with its line number if `script` is given.
pub fn user_error(
    error: &DataFusionError,
    statement: &StatementText,
    script: Option<&str>,
) -> DataFusionError {
    let failure = Failure::new(error, statement);
    let line = script.map(|script| failure.line(script));
    failure.into_error(error, line)
}

/// An error's message and its position.
#[derive(Debug)]
pub struct Failure {
    pub message: String,
    /// The byte of the script to point at.
    pub offset: usize,
}

impl Failure {
    pub fn new(error: &DataFusionError, statement: &StatementText) -> Self {
        let mut message = user_message(error);
        let tokens = statement.tokens().unwrap_or_default();
        let location = take_parser_location(error, &mut message)
            .or_else(|| diagnosed_location(error))
            .or_else(|| mentioned_token(error, &message, &tokens));
        match hints::for_statement(&tokens, &message) {
            Some((message, true)) => return Self { message, offset: statement.offset },
            Some((advised, false)) => message = advised,
            None if message.contains("Unterminated string") && statement.text.contains("\\'") => {
                message += "; a quote inside text is written twice, as in 'it''s'";
            }
            None => {}
        }
        let is_in_double_quotes = |token: &TokenWithSpan| {
            Some(token.span.start) == location
                && matches!(&token.token, Token::Word(word) if word.quote_style == Some('"'))
        };
        if message.starts_with("no column named") && tokens.iter().any(is_in_double_quotes) {
            message += "\nDouble quotes make a name; write text in single quotes";
        }
        let ran_out = message.starts_with("syntax error") && message.ends_with("found: EOF");
        let offset = match location {
            _ if ran_out => statement.text.len(),
            Some(location) => offset_of(&statement.text, location),
            None => 0,
        };
        if ran_out {
            message = message.replace("found: EOF", "found the end of the statement");
        }
        Self { message, offset: statement.offset + offset }
    }

    /// Counted from 1.
    pub fn line(&self, script: &str) -> usize {
        script[..self.offset].matches('\n').count() + 1
    }

    /// An error of the same kind as `original`, with the clean text.
    fn into_error(self, original: &DataFusionError, line: Option<usize>) -> DataFusionError {
        let message = match line {
            Some(line) => format!("{} (line {line})", self.message),
            None => self.message,
        };
        match root(original) {
            DataFusionError::Plan(_) | DataFusionError::SQL(..) | DataFusionError::SchemaError(..) => {
                DataFusionError::Plan(message)
            }
            DataFusionError::ResourcesExhausted(_) => DataFusionError::ResourcesExhausted(message),
            _ => DataFusionError::Execution(message),
        }
    }
}

/// The parser gives the position only as text, and counts lines from the statement, not the script.
fn take_parser_location(error: &DataFusionError, message: &mut String) -> Option<Location> {
    let DataFusionError::SQL(..) = root(error) else { return None };
    let (text, position) = message.rsplit_once(" at Line: ")?;
    let (line, column) = position.split_once(", Column: ")?;
    let location = Location::new(line.parse().ok()?, column.parse().ok()?);
    message.truncate(text.len());
    Some(location)
}

fn diagnosed_location(error: &DataFusionError) -> Option<Location> {
    let start = error.diagnostic()?.span?.start;
    (start.line > 0).then(|| Location::new(start.line, start.column))
}

/// The missing column, or else the first of these that the message has: the function that it opens with, a text in
/// quotes, a keyword in capitals, a name.
fn mentioned_token(error: &DataFusionError, message: &str, tokens: &[TokenWithSpan]) -> Option<Location> {
    let is = |token: &Token, name: &str| matches!(token, Token::Word(word) if word.value.eq_ignore_ascii_case(name));
    let word = |name: &str| tokens.iter().find(|token| is(&token.token, name));
    if let DataFusionError::SchemaError(error, _) = root(error)
        && let SchemaError::FieldNotFound { field, .. } = &**error
    {
        return word(&field.name).map(|token| token.span.start);
    }
    // What follows is the fix, whose words need not be at fault.
    let fault = message.split([';', '\n']).next()?;
    let words: Vec<_> =
        fault.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    let call = |name: &str| {
        tokens
            .windows(2)
            .find(|pair| is(&pair[0].token, name) && pair[1].token == Token::LParen)
            .map(|pair| &pair[0])
    };
    let is_quoted = |token: &&TokenWithSpan| match &token.token {
        Token::SingleQuotedString(text) | Token::Placeholder(text) => message.contains(&format!("'{text}'")),
        Token::Word(word) => fault.contains(&format!("'{}'", word.value)),
        _ => false,
    };
    let keyword = || {
        words
            .iter()
            .filter(|name| {
                name.len() > 1 && **name != "SELECT" && name.chars().all(|c| c.is_ascii_uppercase())
            })
            .find_map(|name| word(name))
    };
    let last_named = || {
        let (_, name) = fault.split_once(" named ").or_else(|| fault.split_once("the column "))?;
        let name = name.split([' ', ';']).next()?.rsplit('.').next()?;
        tokens.iter().rfind(|token| is(&token.token, name))
    };
    let found =
        call(words.first()?).or_else(|| tokens.iter().find(is_quoted)).or_else(last_named).or_else(keyword);
    let subquery = || {
        let opening =
            tokens.windows(2).find(|pair| pair[0].token == Token::LParen && is(&pair[1].token, "SELECT"));
        opening.filter(|_| fault.contains("subquery")).map(|pair| &pair[0])
    };
    let symbol = || {
        let (_, symbols) = SYMBOLS.iter().find(|(start, _)| fault.starts_with(start))?;
        symbols.iter().find_map(|symbol| tokens.iter().find(|token| token.token == *symbol))
    };
    let only_call = || {
        let is_call = |pair: &&[TokenWithSpan]| {
            pair[1].token == Token::LParen
                && pair[0].span.end == pair[1].span.start
                && matches!(pair[0].token, Token::Word(_))
        };
        let calls: Vec<_> = tokens.windows(2).filter(is_call).collect();
        // Other errors come from the data, or from the machine.
        let is_about_statement =
            matches!(root(error), DataFusionError::Plan(_) | DataFusionError::Internal(_));
        (is_about_statement && calls.len() == 1).then(|| &calls[0][0])
    };
    let opening_word =
        || tokens.iter().skip(1).find(|token| message.split(' ').next() == Some(&token.to_string()));
    found
        .or_else(|| words.iter().find_map(|name| call(name)))
        .or_else(subquery)
        .or_else(opening_word)
        .or_else(symbol)
        .or_else(only_call)
        .map(|token| token.span.start)
}
