//! The text of an error for a user, without DataFusion's prefixes and plan dumps.

use std::error::Error;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::sql::sqlparser::parser::ParserError;

use super::limits::MAX_NESTING;
use super::spelling::{misspelt, suggestion};
use super::wording::{reworded, without_dump};

fn causes(error: &DataFusionError) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(Some(error as &dyn Error), |error| (*error).source())
}

pub fn root(error: &DataFusionError) -> &DataFusionError {
    causes(error).filter_map(|cause| cause.downcast_ref()).last().unwrap_or(error)
}

/// The text of `error` for a user.
pub fn user_message(error: &DataFusionError) -> String {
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
        other => other.message().into_owned(),
    };
    if is_disk_full(error) {
        return format!(
            "the disk of {} is full; free some space, set TMPDIR to another folder, or raise --memory-limit",
            std::env::temp_dir().display()
        );
    }
    let text = reworded(without_wrappers(&text));
    // Other errors may quote the user's data, which can look like a dump.
    let may_have_dump =
        matches!(root(error), DataFusionError::NotImplemented(_) | DataFusionError::Internal(_))
            || text.contains("span: Span(");
    if may_have_dump { without_dump(text) } else { text }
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
    // A function that wraps one of DataFusion's passes its refusal on, and that is reworded from the whole text.
    let is_stock = |refusal: &str| {
        ["Function '", "The function '", "Failed to coerce", "not support zero"]
            .iter()
            .any(|sign| refusal.contains(sign))
    };
    if let Some((_, refusal)) =
        text.split_once(REFUSAL).filter(|(_, refusal)| !(is_stock(refusal) && refusal.contains(SIGNATURES)))
    {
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
    let hint = suggestion(&column.flat_name(), names.iter().map(String::as_str));
    // These are read as names when they are misspelt.
    let keyword =
        ["DISTINCT", "NULL", "TRUE", "FALSE"].into_iter().find(|keyword| misspelt(&column.name, keyword));
    text += &keyword.filter(|_| hint.is_empty()).map_or(hint, |keyword| format!("; did you mean {keyword}?"));
    if !names.is_empty() {
        text += &format!("\nThe columns are {}", names[..names.len().min(LISTED)].join(", "));
    }
    if names.len() > LISTED {
        text += &format!(" and {} more", names.len() - LISTED);
    }
    text
}
