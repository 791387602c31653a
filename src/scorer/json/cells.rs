//! The JSON values that fit each type of column.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, ListArray, NullBufferBuilder,
    StringViewBuilder, UInt64Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Unexpected, Visitor,
};

use crate::scorer::model_request::{converts, holds_json};
use crate::scorer::request_error::shortened;

/// Up to here, a double holds every whole number.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

pub enum Kind {
    Text,
    /// Any single value, as the text of its level. With `true`, also arrays and objects, as JSON.
    AnyAsText(bool),
    /// A number, or a boolean as 0 or 1.
    NumberOrBoolean,
    Boolean,
    Integer(RangeInclusive<i128>),
    /// With the largest size.
    Float(f64),
    /// These two are gathered as text, and parsed when the column is complete.
    Decimal,
    Temporal(&'static str),
    List(Box<Kind>),
}

impl Kind {
    pub fn of_field(field: &Field) -> Option<Self> {
        Some(match Self::of(field.data_type())? {
            Self::Text if converts(field) => Self::AnyAsText(holds_json(field)),
            Self::Float(_) if converts(field) => Self::NumberOrBoolean,
            Self::List(_) if converts(field) => Self::List(Box::new(Self::AnyAsText(false))),
            declared => declared,
        })
    }

    fn of(data_type: &DataType) -> Option<Self> {
        let bits = || 8 * data_type.primitive_width().unwrap_or(8);
        Some(match data_type {
            text if text.is_string() => Self::Text,
            signed if signed.is_signed_integer() => {
                Self::Integer(-(1 << (bits() - 1))..=(1 << (bits() - 1)) - 1)
            }
            unsigned if unsigned.is_integer() => Self::Integer(0..=(1 << bits()) - 1),
            DataType::Boolean => Self::Boolean,
            DataType::Float32 => Self::Float(f32::MAX.into()),
            DataType::Float64 => Self::Float(f64::MAX),
            DataType::Decimal128(..) | DataType::Decimal256(..) => Self::Decimal,
            DataType::Date32 | DataType::Date64 => Self::Temporal("a date such as \"2024-01-31\""),
            DataType::Time32(_) | DataType::Time64(_) => Self::Temporal("a time such as \"13:05:09\""),
            DataType::Timestamp(..) => Self::Temporal("a timestamp such as \"2024-01-31T13:05:09Z\""),
            DataType::List(item) | DataType::LargeList(item) => {
                Self::List(Box::new(Self::of(item.data_type())?))
            }
            _ => return None,
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text => f.write_str("text in quotes"),
            Self::AnyAsText(_) => f.write_str("text, a boolean, or a number of at most 64 bits"),
            Self::Boolean => f.write_str("true or false"),
            Self::Integer(range) if *range.end() == i128::from(i64::MAX) => {
                f.write_str("a whole number of 64 bits")
            }
            Self::Integer(range) => write!(f, "a whole number from {} to {}", range.start(), range.end()),
            Self::Float(_) | Self::NumberOrBoolean => f.write_str("a finite number"),
            Self::Decimal => f.write_str("a number that fits the decimal type"),
            Self::Temporal(example) => f.write_str(example),
            Self::List(item) if matches!(**item, Self::AnyAsText(_)) => {
                write!(f, "{item}, or an array of those")
            }
            Self::List(_) => f.write_str("an array"),
        }
    }
}

/// One column's values so far.
pub struct Cells<'a> {
    kind: &'a Kind,
    nulls: NullBufferBuilder,
    values: Values<'a>,
}

enum Values<'a> {
    Texts(Box<StringViewBuilder>),
    /// The bits of an integer, a double or a boolean.
    Words(Vec<u64>),
    /// Where each list ends among the items.
    Lists(Vec<i32>, Box<Cells<'a>>),
}

/// The row, where it is known, and what is wrong.
type CellError = (Option<usize>, String);

impl<'a> Cells<'a> {
    pub fn new(kind: &'a Kind, rows: usize) -> Self {
        let values = match kind {
            Kind::Text | Kind::AnyAsText(_) | Kind::Decimal | Kind::Temporal(_) => {
                Values::Texts(Box::new(StringViewBuilder::with_capacity(rows)))
            }
            Kind::Boolean | Kind::Integer(_) | Kind::Float(_) | Kind::NumberOrBoolean => {
                Values::Words(Vec::with_capacity(rows))
            }
            Kind::List(item) => Values::Lists(vec![0], Box::new(Self::new(item, rows))),
        };
        Self { kind, nulls: NullBufferBuilder::new(rows), values }
    }

    pub fn len(&self) -> usize {
        self.nulls.len()
    }

    pub fn push_null(&mut self) {
        match &mut self.values {
            Values::Texts(texts) => texts.append_null(),
            Values::Words(words) => words.push(0),
            Values::Lists(ends, items) => ends.push(items.len() as i32),
        }
        self.nulls.append_null();
    }

    /// Each of these gives `None` for a value that does not fit.
    fn push_word(&mut self, word: u64) -> Option<()> {
        let Values::Words(words) = &mut self.values else { return None };
        words.push(word);
        self.nulls.append_non_null();
        Some(())
    }

    fn push_text(&mut self, text: &str) -> Option<()> {
        match (&mut self.values, self.kind) {
            // One level stands for a list of one.
            (Values::Lists(ends, items), _) if matches!(items.kind, Kind::AnyAsText(_)) => {
                items.push_text(text)?;
                ends.push(i32::try_from(items.len()).ok()?);
                self.nulls.append_non_null();
                Some(())
            }
            (Values::Texts(texts), _) => {
                texts.try_append_value(text).ok()?;
                self.nulls.append_non_null();
                Some(())
            }
            (_, Kind::Boolean) => self.push_word(text.to_ascii_lowercase().parse::<bool>().ok()?.into()),
            _ => match text.parse() {
                Ok(integer) => self.push_integer(integer),
                Err(_) => self.push_float(text.parse().ok()?),
            },
        }
    }

    fn push_integer(&mut self, integer: i128) -> Option<()> {
        match self.kind {
            Kind::Integer(range) if range.contains(&integer) => self.push_word(integer as u64),
            Kind::Float(_) | Kind::NumberOrBoolean => self.push_float(integer as f64),
            _ if self.takes_any() => self.push_text(itoa::Buffer::new().format(integer)),
            Kind::Decimal => self.push_text(itoa::Buffer::new().format(integer)),
            _ => None,
        }
    }

    fn push_float(&mut self, float: f64) -> Option<()> {
        match self.kind {
            Kind::Integer(_) if float.fract() == 0.0 && float.abs() < EXACT_INTEGERS => {
                self.push_integer(float as i128)
            }
            Kind::Float(largest) if float.abs() <= *largest => self.push_word(float.to_bits()),
            Kind::NumberOrBoolean if float.is_finite() => self.push_word(float.to_bits()),
            // A longer whole number has lost digits in parsing, and would be another level.
            _ if self.takes_any() && float.abs() < u64::MAX as f64 => {
                self.push_text(&(float + 0.0).to_string())
            }
            Kind::Decimal => self.push_text(&float.to_string()),
            _ => None,
        }
    }

    fn takes_any(&self) -> bool {
        let item = if let Kind::List(item) = self.kind { item } else { self.kind };
        matches!(item, Kind::AnyAsText(_))
    }

    fn push_json<'de, D: Deserializer<'de>>(&mut self, parser: D) -> Result<(), D::Error> {
        let json = serde_json::Value::deserialize(parser)?.to_string();
        self.push_text(&json).ok_or_else(|| D::Error::custom("the value is too long"))
    }

    pub fn finish(mut self, data_type: &DataType) -> Result<ArrayRef, CellError> {
        let nulls = self.nulls.finish();
        let gathered: ArrayRef = match (self.values, self.kind) {
            (Values::Texts(mut texts), _) => Arc::new(texts.finish()),
            (Values::Words(words), Kind::Boolean) => {
                Arc::new(BooleanArray::new(words.iter().map(|&word| word == 1).collect(), nulls))
            }
            (Values::Words(words), Kind::Float(_) | Kind::NumberOrBoolean) => {
                Arc::new(Float64Array::new(words.into_iter().map(f64::from_bits).collect(), nulls))
            }
            (Values::Words(words), _) if *data_type == DataType::UInt64 => {
                Arc::new(UInt64Array::new(words.into(), nulls))
            }
            (Values::Words(words), _) => {
                Arc::new(Int64Array::new(words.into_iter().map(u64::cast_signed).collect(), nulls))
            }
            (Values::Lists(ends, items), _) => {
                let (DataType::List(item) | DataType::LargeList(item)) = data_type else {
                    return Err((None, format!("{data_type} is not a list")));
                };
                let row_of = |position: usize| ends.partition_point(|&end| end as usize <= position) - 1;
                let items = items
                    .finish(item.data_type())
                    .map_err(|(position, fault)| (position.map(row_of), fault))?;
                let item = Arc::new(Field::new_list_field(item.data_type().clone(), true));
                Arc::new(ListArray::new(item, OffsetBuffer::new(ends.into()), items, nulls))
            }
        };
        if gathered.data_type() == data_type {
            return Ok(gathered);
        }
        let column = cast(&gathered, data_type).map_err(|error| (None, error.to_string()))?;
        // A text that does not parse has become NULL.
        if let Some(texts) = gathered.as_string_view_opt()
            && let Some(row) = (0..texts.len()).find(|&row| texts.is_valid(row) && column.is_null(row))
        {
            return Err((
                Some(row),
                format!("expected {}, not {:?}", self.kind, shortened(texts.value(row))),
            ));
        }
        Ok(column)
    }

    fn wrong_type<E: Error>(&self, found: Unexpected) -> E {
        E::invalid_value(found, &self.kind.to_string().as_str())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Cells<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Cells<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.kind)
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.push_null();
        Ok(())
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        let pushed = match self.kind {
            Kind::Boolean => self.push_word(value.into()),
            Kind::NumberOrBoolean => self.push_float(value.into()),
            _ if self.takes_any() => self.push_text(if value { "true" } else { "false" }),
            _ => None,
        };
        pushed.ok_or_else(|| self.wrong_type(Unexpected::Bool(value)))
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.push_integer(value.into()).ok_or_else(|| self.wrong_type(Unexpected::Signed(value)))
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.push_integer(value.into()).ok_or_else(|| self.wrong_type(Unexpected::Unsigned(value)))
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.push_float(value).ok_or_else(|| self.wrong_type(Unexpected::Float(value)))
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<(), E> {
        self.push_text(value).ok_or_else(|| self.wrong_type(Unexpected::Str(value)))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<(), A::Error> {
        match self.kind {
            Kind::AnyAsText(true) => self.push_json(MapAccessDeserializer::new(map)),
            _ => Err(A::Error::invalid_type(Unexpected::Map, &self)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        if let Kind::AnyAsText(true) = self.kind {
            return self.push_json(SeqAccessDeserializer::new(list));
        }
        let Values::Lists(ends, items) = &mut self.values else {
            return Err(self.wrong_type(Unexpected::Seq));
        };
        while list.next_element_seed(&mut **items)?.is_some() {}
        ends.push(i32::try_from(items.len()).map_err(A::Error::custom)?);
        self.nulls.append_non_null();
        Ok(())
    }
}
