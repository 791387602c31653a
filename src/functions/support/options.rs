//! The options struct: checked against a function's documentation, then read as typed values.

use std::fmt;
use std::ops::RangeInclusive;

use datafusion::arrow::array::{Array, AsArray, StructArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

use super::doc::FunctionDoc;
use crate::values::{self, Payload};

/// One option's value, whichever Arrow type carried it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Setting {
    Null,
    Boolean(bool),
    Integer(i128),
    Number(f64),
    Text(String),
    List(Vec<Setting>),
    Struct(Vec<(String, Setting)>),
    /// A model or encoder.
    #[serde(skip)]
    Fitted(Payload),
}

impl Setting {
    pub fn from_scalar(value: &ScalarValue) -> Result<Self> {
        Self::from_array(&value.to_array()?, 0)
    }

    /// Parses a default as the documentation writes it: `'text'`, a number, a boolean or a list of those.
    fn from_literal(literal: &str) -> Option<Self> {
        let between = |open: char, close: char| literal.strip_prefix(open)?.strip_suffix(close);
        if let Some(text) = between('\'', '\'') {
            return Some(Self::Text(text.to_owned()));
        }
        if let Some(items) = between('[', ']') {
            return items.split(", ").map(Self::from_literal).collect::<Option<_>>().map(Self::List);
        }
        let boolean = literal.parse().map(Self::Boolean).ok();
        boolean.or(literal.parse().map(Self::Integer).ok()).or(literal.parse().map(Self::Number).ok())
    }

    pub fn from_array(array: &dyn Array, row: usize) -> Result<Self> {
        let cell = array.slice(row, 1);
        if cell.logical_null_count() > 0 {
            return Ok(Self::Null);
        }
        Ok(match cell.data_type() {
            DataType::Boolean => Self::Boolean(cell.as_boolean().value(0)),
            integer if integer.is_integer() => {
                let wide = cast(&cell, &DataType::Decimal128(38, 0))?;
                Self::Integer(wide.as_primitive::<Decimal128Type>().value(0))
            }
            number if number.is_numeric() => {
                let float = cast(&cell, &DataType::Float64)?;
                Self::Number(float.as_primitive::<Float64Type>().value(0))
            }
            DataType::Dictionary(_, plain) => Self::from_array(&cast(&cell, plain)?, 0)?,
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                let items = cast(&cell, &DataType::List(item.clone()))?.as_list::<i32>().value(0);
                let items = (0..items.len()).map(|item| Self::from_array(&items, item));
                Self::List(items.collect::<Result<_>>()?)
            }
            fitted if values::is_fitted(fitted) => {
                values::Payloads::new(&cell)?.get(0).map_or(Self::Null, Self::Fitted)
            }
            DataType::Struct(_) => Self::Struct(entries(cell.as_struct(), 0)?),
            _ => Self::Text(array_value_to_string(&cell, 0)?),
        })
    }

    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Number(number) => Some(number),
            _ => None,
        }
    }

    /// Takes `1e6` and `pow(2, 20)` too, which SQL types as floats.
    pub fn as_integer(&self) -> Option<i128> {
        match *self {
            Self::Integer(integer) => Some(integer),
            Self::Number(number) if number.fract() == 0.0 => Some(number as i128),
            _ => None,
        }
    }

    /// A list of text, or one text standing for a list of one.
    pub fn as_texts(&self) -> Option<Vec<String>> {
        match self {
            Self::Text(text) => Some(vec![text.clone()]),
            Self::List(items) => items.iter().map(|item| Some(item.as_text()?.to_owned())).collect(),
            _ => None,
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => write!(f, "NULL"),
            Self::Boolean(boolean) => write!(f, "{boolean}"),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Number(number) => write!(f, "{number:?}"),
            Self::Text(text) => write!(f, "'{text}'"),
            Self::List(items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
            Self::Struct(entries) => {
                let entries: Vec<_> = entries.iter().map(|(key, value)| format!("{key}: {value}")).collect();
                write!(f, "{{{}}}", entries.join(", "))
            }
            Self::Fitted(_) => write!(f, "a model or encoder"),
        }
    }
}

fn entries(array: &StructArray, row: usize) -> Result<Vec<(String, Setting)>> {
    let fields = array.fields().iter().zip(array.columns());
    fields.map(|(field, column)| Ok((field.name().clone(), Setting::from_array(column, row)?))).collect()
}

/// The options of one call. Each getter gives `None` for an option that is absent or NULL.
#[derive(Clone, Debug)]
pub struct Options {
    doc: &'static FunctionDoc,
    entries: Vec<(&'static str, Setting)>,
}

impl Options {
    /// Refuses keys that `doc` does not list, and keys given twice.
    pub fn new(doc: &'static FunctionDoc, given: Vec<(String, Setting)>) -> Result<Self> {
        let mut entries: Vec<(&'static str, Setting)> = Vec::new();
        for (key, value) in given {
            let Some(known) = doc.options.iter().find(|known| known.name.eq_ignore_ascii_case(&key)) else {
                return Err(unknown_option(doc, &key));
            };
            if entries.iter().any(|(name, _)| *name == known.name) {
                return plan_err!("{}: option '{key}' is given twice; keep one", doc.name);
            }
            entries.push((known.name, value));
        }
        Ok(Self { doc, entries })
    }

    /// Reads the last argument of a table function, where there is one.
    pub fn from_expr(doc: &'static FunctionDoc, argument: Option<&Expr>) -> Result<Self> {
        let setting = match argument {
            None => Setting::Struct(Vec::new()),
            Some(Expr::Literal(value, _)) => Setting::from_scalar(value)?,
            Some(other) => Setting::Text(other.human_display().to_string()),
        };
        match setting {
            Setting::Struct(given) => Self::new(doc, given),
            other => plan_err!(
                "{}: the options must be a struct of constants, not {other}; call it as {}",
                doc.name,
                doc.syntax
            ),
        }
    }

    /// The function's name, and the options as [`Self::new`] takes them. Empty if one is a model.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&(self.doc.name, &self.entries)).unwrap_or_default()
    }

    /// Whether the call names the option, even as NULL.
    pub fn is_given(&self, key: &str) -> bool {
        self.entries.iter().any(|(name, _)| *name == key)
    }

    pub fn get(&self, key: &str) -> Option<&Setting> {
        let (_, value) = self.entries.iter().find(|(name, _)| *name == key)?;
        (*value != Setting::Null).then_some(value)
    }

    /// Reads an option through `convert`; `rule` completes "must be ..." when that gives `None`.
    pub fn read<T>(
        &self,
        key: &str,
        rule: &str,
        convert: impl FnOnce(&Setting) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        match convert(value) {
            Some(converted) => Ok(Some(converted)),
            None => plan_err!("{}: option '{key}' must be {rule}, not {value}", self.doc.name),
        }
    }

    pub fn boolean(&self, key: &str) -> Result<Option<bool>> {
        self.read(key, "true or false", |value| match value {
            Setting::Boolean(boolean) => Some(*boolean),
            _ => None,
        })
    }

    pub fn integer(&self, key: &str, range: RangeInclusive<i64>) -> Result<Option<i64>> {
        let rule = match (*range.start(), *range.end()) {
            (i64::MIN, i64::MAX) => "a whole number".to_owned(),
            (least, i64::MAX) => format!("a whole number of {least} or more"),
            (least, most) => format!("a whole number from {least} to {most}"),
        };
        self.read(key, &rule, |value| {
            i64::try_from(value.as_integer()?).ok().filter(|integer| range.contains(integer))
        })
    }

    pub fn text(&self, key: &str) -> Result<Option<String>> {
        self.read(key, "text", |value| value.as_text().map(str::to_owned))
    }

    pub fn texts(&self, key: &str) -> Result<Option<Vec<String>>> {
        self.read(key, "a list of text such as ['a', 'b']", Setting::as_texts)
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
        self.read(key, &format!("one of {}", names.join(", ")), |value| {
            let text = value.as_text()?;
            let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
            found.map(|(_, choice)| *choice)
        })
    }
}

/// The same getters, which give an option's documented default where it is absent or NULL.
pub struct OrDefault(Options);

impl Options {
    pub fn or_default(&self) -> OrDefault {
        let mut entries = self.entries.clone();
        entries.retain(|(_, value)| *value != Setting::Null);
        let absent = self.doc.options.iter().filter(|option| self.get(option.name).is_none());
        entries
            .extend(absent.filter_map(|option| Some((option.name, Setting::from_literal(option.default)?))));
        OrDefault(Self { doc: self.doc, entries })
    }
}

impl OrDefault {
    /// Reads the option `key` with any getter that takes the options and a key.
    pub fn get<T>(&self, key: &str, getter: impl FnOnce(&Options, &str) -> Result<Option<T>>) -> Result<T> {
        getter(&self.0, key)?
            .ok_or_else(|| plan_datafusion_err!("{}: option '{key}' is missing", self.0.doc.name))
    }

    pub fn boolean(&self, key: &str) -> Result<bool> {
        self.get(key, Options::boolean)
    }

    pub fn integer(&self, key: &str, range: RangeInclusive<i64>) -> Result<i64> {
        self.get(key, |options, key| options.integer(key, range))
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<T> {
        self.get(key, |options, key| options.choice(key, choices))
    }
}

fn unknown_option(doc: &FunctionDoc, key: &str) -> DataFusionError {
    let names = || doc.options.iter().map(|option| option.name);
    let hint = match nearest(key, names()) {
        Some(name) => {
            format!("did you mean '{name}'? The options are {}", names().collect::<Vec<_>>().join(", "))
        }
        None => "it takes none".to_owned(),
    };
    plan_datafusion_err!("{}: unknown option '{key}'; {hint}", doc.name)
}

/// The candidate that is spelt most like `word`.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let distance = |candidate: &str| 1.0 - strsim::jaro_winkler(&word, &candidate.to_lowercase());
    candidates.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
}
