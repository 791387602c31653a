//! DataFusion's refusal of a function's arguments, in a few words and with SQL's names for types.

use std::sync::LazyLock;

use datafusion::execution::SessionStateDefaults;
use regex::{Captures, Regex};

/// More forms than this are not read.
const MAX_FORMS: usize = 4;

/// Arrow's names for types, with SQL's. The first that matches is used.
const TYPES: &[(&str, &str)] = &[
    (r#"Timestamp\(\w+, "[^"]*"\)"#, "TIMESTAMPTZ"),
    (r"Timestamp(?:\(\w+\))?", "TIMESTAMP"),
    (r"(?:Interval|Duration)(?:\(\w+\))?", "INTERVAL"),
    (r"Time(?:32|64)?(?:\(\w+\))?", "TIME"),
    (r"Date(?:32|64)?", "DATE"),
    (r"Decimal(?:32|64|128|256)?", "DECIMAL"),
    (r"(?:Large)?Utf8(?:View)?|String", "VARCHAR"),
    (r"(?:Large)?Binary(?:View)?", "BYTEA"),
    (r"(?:Large|FixedSize)?List(?:View)?", "LIST"),
    ("U?Int64", "BIGINT"),
    ("U?Int32|Integer", "INTEGER"),
    ("U?Int16", "SMALLINT"),
    ("U?Int8", "TINYINT"),
    ("Float64|Float", "DOUBLE"),
    ("Float32|Float16", "FLOAT"),
    ("Boolean", "BOOLEAN"),
    ("Struct", "STRUCT"),
    ("Null", "NULL"),
];

/// `text` with SQL's names for Arrow's types.
pub fn sql_types(text: &str) -> String {
    static NAMES: LazyLock<Option<Regex>> = LazyLock::new(|| {
        let patterns: Vec<_> = TYPES.iter().map(|(pattern, _)| format!("({pattern})")).collect();
        Regex::new(&format!(r"(?-u:\b)(?:{})(?P<after>[^A-Za-z0-9]|$)", patterns.join("|"))).ok()
    });
    let Some(names) = &*NAMES else { return text.to_owned() };
    let name = |found: &Captures| {
        let index = (0..TYPES.len()).find(|index| found.get(index + 1).is_some()).unwrap_or_default();
        format!("{}{}", TYPES[index].1, &found["after"])
    };
    names.replace_all(text, name).into_owned()
}

/// `None` for any other error.
pub fn reworded(text: &str) -> Option<String> {
    with_candidates(text).or_else(|| without_candidates(text))
}

/// The refusal that lists why each form failed, and not the forms.
fn without_candidates(text: &str) -> Option<String> {
    let (function, reasons) =
        text.strip_prefix("Function '")?.split_once("' failed to match any signature")?;
    let mut message = match reasons.contains("(DataType: ") || !reasons.contains("arguments but received") {
        true => format!("{function}: cannot take arguments of these types; check their order, or CAST them"),
        false => format!("{function}: cannot take this number of arguments"),
    };
    if let Some(syntax) = syntax_of(function) {
        message += &format!("; call it as {syntax}");
    }
    Some(message)
}

fn with_candidates(text: &str) -> Option<String> {
    let (_, rest) = text.split_once("No function matches the given name and argument types '")?;
    let (call, rest) = rest.split_once("'. You might")?;
    let (function, types) = call.split_once('(')?;
    let mut message = match types {
        ")" => format!("{function}: needs arguments"),
        _ => format!("{function}: cannot take ({}", sql_types(types)),
    };
    if let Some(syntax) = syntax_of(function) {
        message += &format!("; call it as {syntax}");
    }
    let mut forms = Vec::new();
    for form in rest.lines().filter_map(|line| line.trim().strip_prefix(function)) {
        let form = match form {
            "(Numeric(1))" => "(a number)".to_owned(),
            "(NullAry())" => "no arguments".to_owned(),
            _ if ["Any", "Comparable", "UserDefined", "Numeric(", "String("]
                .iter()
                .any(|kind| form.contains(kind)) =>
            {
                continue;
            }
            _ if form.matches('/').count() > 2 => "(a number)".to_owned(),
            _ => sql_types(form),
        };
        if !forms.contains(&form) {
            forms.push(form);
        }
    }
    if !forms.is_empty() {
        let more = if forms.len() > MAX_FORMS { ", and others" } else { "" };
        message += &format!("\nIt takes {}{more}", forms[..forms.len().min(MAX_FORMS)].join(" or "));
    }
    Some(message)
}

fn syntax_of(name: &str) -> Option<String> {
    let scalars = SessionStateDefaults::default_scalar_functions();
    let (aggregates, windows) = (
        SessionStateDefaults::default_aggregate_functions(),
        SessionStateDefaults::default_window_functions(),
    );
    let scalar = scalars
        .iter()
        .filter(|function| function.name() == name)
        .filter_map(|function| function.documentation());
    let aggregate = aggregates
        .iter()
        .filter(|function| function.name() == name)
        .filter_map(|function| function.documentation());
    let window = windows
        .iter()
        .filter(|function| function.name() == name)
        .filter_map(|function| function.documentation());
    Some(scalar.chain(aggregate).chain(window).next()?.syntax_example.lines().next()?.to_owned())
}
