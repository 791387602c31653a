//! An error as a user should read it: without DataFusion's wrappers, and with its place in the script.

use std::error::Error;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{Column, DataFusionError, Diagnostic, SchemaError};
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token};

use super::limits::MAX_NESTING;
use super::names::suggestion;
use super::script::{Piece, offset_of};

/// An error that points at part of the statement.
pub fn error_at(span: Span, message: String) -> DataFusionError {
    let diagnostic = Diagnostic::new_error(&message, datafusion::common::Span::try_from_sqlparser_span(span));
    DataFusionError::Plan(message).with_diagnostic(diagnostic)
}

#[derive(Debug)]
pub struct Failure {
    pub message: String,
    /// The byte of the script to point at.
    pub offset: usize,
}

impl Failure {
    pub fn new(error: &DataFusionError, piece: &Piece) -> Self {
        let mut message = message(error);
        let location = take_parser_location(error, &mut message)
            .or_else(|| diagnosed_location(error))
            .or_else(|| blamed_word(error, &message, piece));
        let ran_out = message.starts_with("syntax error") && message.ends_with("found: EOF");
        let offset = match location {
            _ if ran_out => piece.text.len(),
            Some(location) => offset_of(&piece.text, location),
            None => 0,
        };
        if ran_out {
            message = message.replace("found: EOF", "found the end of the statement");
        }
        Self { message, offset: piece.offset + offset }
    }

    /// Counted from 1.
    pub fn line(&self, script: &str) -> usize {
        script[..self.offset].matches('\n').count() + 1
    }

    /// An error of the same kind as `original`, with the clean text.
    pub fn into_error(self, original: &DataFusionError, line: Option<usize>) -> DataFusionError {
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

fn causes(error: &DataFusionError) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(Some(error as &dyn Error), |error| (*error).source())
}

fn root(error: &DataFusionError) -> &DataFusionError {
    causes(error).filter_map(|cause| cause.downcast_ref()).last().unwrap_or(error)
}

/// The text of `error` for a user.
pub fn message(error: &DataFusionError) -> String {
    let text = match root(error) {
        DataFusionError::SQL(error, _) => match &**error {
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => {
                format!("syntax error: {}", text.replacen("Expected:", "expected", 1))
            }
            ParserError::RecursionLimitExceeded => {
                format!("a statement may nest at most {MAX_NESTING} deep; name the inner parts with WITH")
            }
        },
        DataFusionError::SchemaError(error, _) => match &**error {
            SchemaError::FieldNotFound { field, valid_fields } => no_such_column(field, valid_fields),
            other => other.to_string(),
        },
        DataFusionError::ArrowError(error, _) => match &**error {
            ArrowError::ExternalError(inner) => inner.to_string(),
            other => other.to_string(),
        },
        DataFusionError::Internal(text) => text.clone(),
        // The rest of this text is a dump of the subquery's plan.
        DataFusionError::NotImplemented(text)
            if ["InSubquery(", "Exists("].iter().any(|kind| text.contains(&format!("logical expression {kind}"))) =>
        {
            "IN (SELECT ...) and EXISTS work only in WHERE and HAVING; use a LEFT JOIN, or compare (SELECT count(*) ...) with 0".to_owned()
        }
        other => other.message().into_owned(),
    };
    let text = without_wrappers(&text);
    if is_disk_full(error) {
        return format!(
            "the disk of {} is full; free some space, set TMPDIR to another folder, or raise --memory-limit",
            std::env::temp_dir().display()
        );
    }
    text
}

pub fn is_disk_full(error: &DataFusionError) -> bool {
    let mut io_errors = causes(error).filter_map(|cause| cause.downcast_ref::<io::Error>());
    io_errors.any(|error| matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
}

/// DataFusion flattens some errors into the text of others, such as a function's refusal of its arguments.
fn without_wrappers(text: &str) -> String {
    const BUG_REPORT: &str = "\nThis issue was likely caused by a bug";
    const REFUSAL: &str = "user-defined coercion failed with: ";
    const SIGNATURES: &str = ". No function matches the given name";
    const PREFIXES: [&str; 4] =
        ["Error during planning: ", "Execution error: ", "Internal error: ", "External error: "];
    let mut text = text.to_owned();
    while let Some(start) = text.find(BUG_REPORT) {
        let end = text[start..].find("/issues").map_or(text.len(), |end| start + end + "/issues".len());
        text.replace_range(start..end, "");
    }
    if let Some((_, refusal)) = text.split_once(REFUSAL) {
        text = refusal.split(SIGNATURES).next().unwrap_or(refusal).to_owned();
    }
    let mut text = text.as_str();
    while let Some(rest) = PREFIXES.iter().find_map(|prefix| text.strip_prefix(prefix)) {
        text = rest;
    }
    text.trim_end().to_owned()
}

fn no_such_column(column: &Column, columns: &[Column]) -> String {
    const LISTED: usize = 50;
    let name =
        |other: &Column| if column.relation.is_some() { other.flat_name() } else { other.name.clone() };
    let mut seen = foldhash::HashSet::default();
    let names: Vec<_> = columns.iter().map(name).filter(|name| seen.insert(name.clone())).collect();
    let mut text = format!("no column named {}", column.flat_name());
    text += &suggestion(&column.flat_name(), names.iter().map(String::as_str));
    if !names.is_empty() {
        text += &format!("\nThe columns are {}", names[..names.len().min(LISTED)].join(", "));
    }
    if names.len() > LISTED {
        text += &format!(" and {} more", names.len() - LISTED);
    }
    text
}

/// The parser gives its place only as text, and counts lines from the statement, not the script.
fn take_parser_location(error: &DataFusionError, message: &mut String) -> Option<Location> {
    let DataFusionError::SQL(..) = root(error) else { return None };
    let (text, place) = message.rsplit_once(" at Line: ")?;
    let (line, column) = place.split_once(", Column: ")?;
    let location = Location::new(line.parse().ok()?, column.parse().ok()?);
    message.truncate(text.len());
    Some(location)
}

fn diagnosed_location(error: &DataFusionError) -> Option<Location> {
    let start = error.diagnostic()?.span?.start;
    Some(Location::new(start.line, start.column))
}

/// The missing column, the call of the function whose name opens the message, or the text that it quotes.
fn blamed_word(error: &DataFusionError, message: &str, piece: &Piece) -> Option<Location> {
    let tokens = piece.tokens().ok()?;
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
