//! A function's name and parameters, and the check of a call against them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Documentation, scalar_doc_sections};

use crate::functions::support::arguments::{describe, is_text, list_item, plain};

/// As in Spark, text and numbers stand for each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parameter {
    Any,
    Boolean,
    Bytes,
    Integer,
    List,
    Map,
    Number,
    /// An integer or a number, which keeps its type.
    Numeric,
    /// The same, or a date or a timestamp.
    NumericOrTime,
    Text,
    /// A date, a timestamp, a time of day, or text that holds one.
    Time,
    /// The same, or a whole number whose digits a pattern will read.
    TimeOrDigits,
}

#[derive(Debug)]
pub struct Syntax {
    /// `name(required [, optional]): Description.`, with `...` if the last parameter repeats.
    pub help: &'static str,
    pub parameters: &'static [Parameter],
}

/// It starts the name of Spark's form of a function that DataFusion also has.
pub const SPARK_PREFIX: &str = "spark_";

impl Syntax {
    pub fn name(&self) -> &'static str {
        self.help.split('(').next().unwrap_or_default()
    }

    /// The name that the user wrote.
    pub fn written_name(&self) -> &'static str {
        self.name().trim_start_matches(SPARK_PREFIX)
    }

    fn form_and_description(&self) -> (&'static str, &'static str) {
        self.help.trim_start_matches(SPARK_PREFIX).split_once(": ").unwrap_or((self.help, ""))
    }

    pub fn documentation(&self) -> Documentation {
        let (form, description) = self.form_and_description();
        Documentation::builder(scalar_doc_sections::DOC_SECTION_OTHER, description, form).build()
    }

    pub fn parameter(&self, position: usize) -> Parameter {
        self.parameters.get(position).or(self.parameters.last()).copied().unwrap_or(Parameter::Any)
    }

    /// The types that arguments of these types are converted to.
    pub fn check(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let (name, form) = (self.written_name(), self.form_and_description().0);
        let names = |list: &'static str| {
            list.split(['(', ')', '[', ']', ',', ' ', '.']).filter(|name| !name.is_empty()).skip(1)
        };
        let required = names(form.split('[').next().unwrap_or(form)).count();
        if types.len() < required || (types.len() > self.parameters.len() && !form.contains("...")) {
            let plural = if types.len() == 1 { "" } else { "s" };
            return plan_err!("{name}: cannot take {} argument{plural}; call it as {form}", types.len());
        }
        let convert = |(position, given): (usize, &DataType)| {
            let parameter = self.parameter(position);
            parameter.convert(given).map_or_else(
                || {
                    plan_err!(
                        "{name}: the {} must be {}, but is {}; call it as {form}",
                        names(form).take(position + 1).last().unwrap_or("argument"),
                        parameter.noun(),
                        describe(given)
                    )
                },
                Ok,
            )
        };
        types.iter().enumerate().map(convert).collect()
    }
}

pub fn is_time(data_type: &DataType) -> bool {
    use DataType::{Date32, Date64, Time32, Time64, Timestamp};
    matches!(plain(data_type), Date32 | Date64 | Timestamp(..) | Time32(_) | Time64(_))
}

pub fn is_bytes(data_type: &DataType) -> bool {
    use DataType::{Binary, BinaryView, FixedSizeBinary, LargeBinary};
    matches!(plain(data_type), Binary | BinaryView | FixedSizeBinary(_) | LargeBinary)
}

impl Parameter {
    /// `None` if an argument of this type does not fit.
    pub fn convert(self, given: &DataType) -> Option<DataType> {
        let given = plain(given);
        let reads_as_number = given.is_numeric() || is_text(given);
        let (fits, converted) = match self {
            Self::Any => (true, given.clone()),
            Self::Boolean => (*given == DataType::Boolean, DataType::Boolean),
            Self::Bytes => (is_bytes(given) || is_text(given), DataType::Binary),
            Self::Integer => (reads_as_number, DataType::Int64),
            Self::List if matches!(given, DataType::List(_)) => (true, given.clone()),
            Self::List => {
                let item = Field::new_list_field(list_item(given).cloned().unwrap_or(DataType::Null), true);
                (list_item(given).is_some(), DataType::List(Arc::new(item)))
            }
            Self::Map => return matches!(given, DataType::Map(..)).then(|| given.clone()),
            Self::Numeric | Self::NumericOrTime if given.is_numeric() => (true, given.clone()),
            Self::NumericOrTime if given.is_temporal() => (true, given.clone()),
            Self::Number | Self::Numeric | Self::NumericOrTime => (reads_as_number, DataType::Float64),
            Self::Text => (!given.is_nested(), DataType::Utf8View),
            Self::Time | Self::TimeOrDigits if is_time(given) => (true, given.clone()),
            Self::Time => (is_text(given), DataType::Utf8View),
            Self::TimeOrDigits => (is_text(given) || given.is_integer(), DataType::Utf8View),
        };
        (fits || given.is_null()).then_some(converted)
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Any => "a value",
            Self::Boolean => "a boolean",
            Self::Bytes => "text or bytes",
            Self::Integer => "a whole number",
            Self::List => "a list",
            Self::Map => "a map",
            Self::Number | Self::Numeric => "a number",
            Self::NumericOrTime => "a number or a time",
            Self::Text => "text",
            Self::Time | Self::TimeOrDigits => {
                "a date or a timestamp (timestamp_seconds and to_timestamp make one from a number)"
            }
        }
    }
}
