//! The types that text can be read as.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, exec_err};
use glob::{MatchOptions, Pattern};

use super::date::{DateFormat, DateOrder, DateTime};
use super::number::{DecimalMark, Number, trim};
use crate::read::text::{SkippedRows, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellType {
    Text,
    Integer,
    Double,
    Boolean,
    Date,
    Timestamp,
    /// A timestamp with a time zone, converted to UTC.
    Instant,
}

impl CellType {
    /// The first name of each type is the one that messages use.
    const NAMES: &[(&str, Self)] = &[
        ("text", Self::Text),
        ("bigint", Self::Integer),
        ("double", Self::Double),
        ("boolean", Self::Boolean),
        ("date", Self::Date),
        ("timestamp", Self::Timestamp),
        ("timestamptz", Self::Instant),
        ("varchar", Self::Text),
        ("string", Self::Text),
        ("int", Self::Integer),
        ("integer", Self::Integer),
        ("float", Self::Double),
        ("bool", Self::Boolean),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|&(_, cell_type)| cell_type)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|&&(_, known)| known == self).map_or("text", |(name, _)| name)
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Text => DataType::Utf8View,
            Self::Integer => DataType::Int64,
            Self::Double => DataType::Float64,
            Self::Boolean => DataType::Boolean,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Instant => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        }
    }
}

/// The `types` option: column names or patterns, each with a type.
#[derive(Clone, Debug, Default)]
pub struct DeclaredTypes(pub Vec<(String, CellType)>);

impl DeclaredTypes {
    /// The exact name wins, then the name in another letter case, then the first pattern.
    pub fn of(&self, column: &str) -> Option<CellType> {
        let ranked =
            self.0.iter().filter_map(|(key, cell_type)| Some((match_rank(key, column)?, *cell_type)));
        ranked.min_by_key(|&(rank, _)| rank).map(|(_, cell_type)| cell_type)
    }

    pub fn check_names<'a>(&self, columns: impl Iterator<Item = &'a str> + Clone) -> Result<()> {
        for (key, _) in &self.0 {
            if !columns.clone().any(|column| match_rank(key, column).is_some()) {
                let similarity =
                    |column: &str| strsim::jaro_winkler(&key.to_lowercase(), &column.to_lowercase());
                let nearest =
                    columns.max_by(|a, b| similarity(a).total_cmp(&similarity(b))).unwrap_or_default();
                return exec_err!(
                    "option 'types' names '{key}', which matches no column; did you mean '{nearest}'?"
                );
            }
        }
        Ok(())
    }
}

fn match_rank(key: &str, column: &str) -> Option<u8> {
    let any_case = MatchOptions { case_sensitive: false, ..MatchOptions::new() };
    let matches =
        || key.contains(['*', '?']) && Pattern::new(key).is_ok_and(|key| key.matches_with(column, any_case));
    match key {
        _ if key == column => Some(0),
        _ if key.to_lowercase() == column.to_lowercase() => Some(1),
        _ => matches().then_some(2),
    }
}

/// The options that say how cells are written.
#[derive(Clone, Debug, Default)]
pub struct CellFormat {
    /// Replaces the usual words for a missing value, and applies to text columns too.
    pub nulls: Option<Vec<String>>,
    pub date_format: Option<DateFormat>,
}

impl CellFormat {
    pub fn is_declared_null(&self, cell: &[u8]) -> bool {
        self.nulls.iter().flatten().any(|word| word.as_bytes().trim_ascii() == cell.trim_ascii())
    }

    /// Whether a trimmed cell is missing, in a column that is not text.
    pub fn is_missing(&self, cell: &[u8]) -> bool {
        const USUAL: &[&str] =
            &["na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "--", "–", "—", "?"];
        match self.nulls {
            _ if cell.is_empty() => true,
            Some(_) => self.is_declared_null(cell),
            None => cell.len() <= 4 && USUAL.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(cell)),
        }
    }

    pub fn date_time(&self, cell: &[u8], order: Option<DateOrder>) -> Option<DateTime> {
        self.date_format
            .as_ref()
            .and_then(|format| format.parse(cell))
            .or_else(|| DateTime::parse(cell, order))
    }
}

pub fn boolean(cell: &[u8]) -> Option<bool> {
    match cell {
        b"true" | b"True" | b"TRUE" => Some(true),
        b"false" | b"False" | b"FALSE" => Some(false),
        _ => None,
    }
}

/// A column's type, with all that is needed to read its cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub cell_type: CellType,
    pub mark: DecimalMark,
    pub order: Option<DateOrder>,
    /// The user chose the type, so `007` may become 7.
    pub is_declared: bool,
}

impl ColumnType {
    pub fn detected(cell_type: CellType) -> Self {
        Self { cell_type, mark: DecimalMark::Point, order: None, is_declared: false }
    }

    pub fn declared(cell_type: CellType) -> Self {
        Self { is_declared: true, ..Self::detected(cell_type) }
    }

    /// Says why `cell` cannot be read, and what to do.
    pub fn parse_error(self, column: &str, cell: &[u8], cell_format: &CellFormat) -> String {
        let (value, name, skip) = (excerpt(cell), self.cell_type.name(), SkippedRows::HINT);
        if str::from_utf8(cell).is_err() {
            return format!(
                "column {column}: '{value}' is not valid UTF-8; name the encoding, as in {{encoding: 'windows-1252'}}{skip}"
            );
        }
        let is_double =
            Number::parse(trim(cell), self.mark).is_some_and(|number| number.is_faithful_double());
        let is_time =
            cell_format.date_time(trim(cell), self.order).is_some_and(|date_time| !date_time.has_zone);
        let wider = match self.cell_type {
            CellType::Integer if is_double => CellType::Double,
            CellType::Date if is_time => CellType::Timestamp,
            _ => CellType::Text,
        };
        let is_word = column.starts_with(|letter: char| letter.is_ascii_alphabetic())
            && column.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let key = if is_word { column.to_owned() } else { format!("'{}'", column.replace('\'', "''")) };
        let widen = format!("{{types: {{{key}: '{}'}}}}", wider.name());
        match (self.is_declared, self.cell_type) {
            (true, CellType::Date | CellType::Timestamp | CellType::Instant) => format!(
                "column {column}: '{value}' is not a {name}; give its form, as in {{date_format: '%d/%m/%Y'}}, \
                 or use {widen}{skip}"
            ),
            (true, _) => format!("column {column}: '{value}' is not a {name}; use {widen}{skip}"),
            (false, _) => format!(
                "column {column}: '{value}' does not fit {name}, the type of the sampled rows; use {widen}, \
                 or detect types from every row with {{sample: false}}{skip}"
            ),
        }
    }
}
