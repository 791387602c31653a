//! Finds the position in a script that an error refers to.

use datafusion::common::{DataFusionError, SchemaError};
use datafusion::sql::sqlparser::tokenizer::{Location, Token};

use super::message::{root, user_message};
use super::script::{StatementText, offset_of};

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
        let location = take_parser_location(error, &mut message)
            .or_else(|| diagnosed_location(error))
            .or_else(|| mentioned_token(error, &message, statement));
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
    Some(Location::new(start.line, start.column))
}

/// The missing column, the call of the function whose name opens the message, or the text that it quotes.
fn mentioned_token(error: &DataFusionError, message: &str, statement: &StatementText) -> Option<Location> {
    let tokens = statement.tokens().ok()?;
    let is = |token: &Token, name: &str| matches!(token, Token::Word(word) if word.value.eq_ignore_ascii_case(name));
    if let DataFusionError::SchemaError(error, _) = root(error)
        && let SchemaError::FieldNotFound { field, .. } = &**error
    {
        return tokens.iter().find(|token| is(&token.token, &field.name)).map(|token| token.span.start);
    }
    let is_quoted = |token: &Token| matches!(token, Token::SingleQuotedString(text) if message.contains(&format!("'{text}'")));
    let text = tokens.iter().find(|token| is_quoted(&token.token));
    let function = message.split(|c: char| !c.is_alphanumeric() && c != '_').next()?;
    let call = tokens.windows(2).find(|pair| is(&pair[0].token, function) && pair[1].token == Token::LParen);
    call.map(|pair| &pair[0]).or(text).map(|token| token.span.start)
}
