//! Reads bodies straight into the columns of `request`.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, plan_err};
use foldhash::HashMap;
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::Shape;
use super::cells::{Cells, Kind};
use crate::scorer::model_request::is_required;
use crate::scorer::request::{MISSING_KEY, find_column};
use crate::scorer::request_error::{ErrorKind, RequestError, shortened};

const MAX_ROWS: usize = 10_000;

pub struct Decoder {
    schema: SchemaRef,
    kinds: Vec<Kind>,
    /// The columns whose keys every row must have.
    required: Vec<usize>,
    /// By the usual spellings of each name.
    positions: HashMap<String, usize>,
}

impl Decoder {
    pub fn new(schema: &SchemaRef) -> Result<Self> {
        let (mut kinds, mut positions) = (Vec::new(), HashMap::default());
        for field in schema.fields() {
            let (name, data_type) = (field.name(), field.data_type());
            let Some(kind) = Kind::of_field(field) else {
                return plan_err!(
                    "the column {name} of request is {data_type}; declare it as text, a number, a boolean, \
                     a date, a time, a timestamp or a list of those"
                );
            };
            kinds.push(kind);
            for spelling in [name.clone(), name.to_lowercase(), name.to_uppercase()] {
                positions.extend(
                    find_column(schema, &spelling).ok().flatten().map(|position| (spelling, position)),
                );
            }
        }
        let required = (0..kinds.len()).filter(|&column| is_required(schema.field(column))).collect();
        Ok(Self { schema: Arc::clone(schema), kinds, required, positions })
    }

    pub fn decode(&self, bodies: &[&[u8]]) -> Result<(Vec<ArrayRef>, Vec<Shape>), RequestError> {
        let mut reader = Reader {
            decoder: self,
            columns: self.kinds.iter().map(|kind| Cells::new(kind, bodies.len())).collect(),
            rows: 0,
            in_row: false,
            column: None,
            request_error: None,
        };
        let shapes: Vec<_> = bodies.iter().map(|body| reader.body(body)).collect::<Result<_, _>>()?;
        let arrays = reader.columns.into_iter().zip(self.schema.fields()).map(|(cells, field)| {
            let refuse = |(row, reason)| RequestError::malformed(row, Some(field.name().as_str()), reason);
            cells.finish(field.data_type()).map_err(refuse)
        });
        Ok((arrays.collect::<Result<_, _>>()?, shapes))
    }
}

struct Reader<'a> {
    decoder: &'a Decoder,
    columns: Vec<Cells<'a>>,
    /// The rows that are complete.
    rows: usize,
    in_row: bool,
    /// The column whose value is being read.
    column: Option<usize>,
    /// The reason for an error that was raised here and not by the parser.
    request_error: Option<RequestError>,
}

impl Reader<'_> {
    fn body(&mut self, body: &[u8]) -> Result<Shape, RequestError> {
        let first = self.rows;
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
        let text = simdutf8::basic::from_utf8(body)
            .map_err(|_| RequestError::malformed(None, None, "the body is not UTF-8"))?;
        let mut parser = serde_json::Deserializer::from_str(text);
        let read = parser.deserialize_any(Body(self)).and_then(|is_array| parser.end().map(|()| is_array));
        match read {
            Ok(is_array) => Ok(Shape { rows: self.rows - first, is_array }),
            Err(error) => Err(self.request_error.take().unwrap_or_else(|| self.explain(&error))),
        }
    }

    fn explain(&self, error: &serde_json::Error) -> RequestError {
        let text = error.to_string();
        let reason = match text.rsplit_once(" at line ").filter(|_| error.is_data()) {
            Some((fault, _)) => {
                let fault = fault.trim_start_matches("invalid type: ").trim_start_matches("invalid value: ");
                let (found, expected) = fault.rsplit_once(", expected ").unwrap_or((fault, "another value"));
                format!("expected {expected}, not {}", in_json_terms(found))
            }
            None => format!("the JSON is broken: {text}"),
        };
        let key = self.column.map(|position| self.decoder.schema.field(position).name().as_str());
        RequestError::malformed(self.in_row.then_some(self.rows), key, reason)
    }

    fn refuse<E: Error>(&mut self, request_error: RequestError) -> E {
        self.request_error = Some(request_error);
        E::custom("refused")
    }
}

/// Serde's words for a value, as JSON has them.
fn in_json_terms(found: &str) -> String {
    match found.split_once(' ') {
        Some(("string", text)) => format!("the text {}", shortened(text)),
        Some(("integer" | "floating" | "boolean", value)) => {
            value.trim_start_matches("point ").replace('`', "")
        }
        _ if found == "map" => "an object".to_owned(),
        _ if found == "sequence" => "an array".to_owned(),
        _ => found.to_owned(),
    }
}

/// Gives whether the body is an array.
struct Body<'r, 'a>(&'r mut Reader<'a>);

impl<'de> Visitor<'de> for Body<'_, '_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object or an array of objects")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<bool, A::Error> {
        Row(self.0).visit_map(map).map(|()| false)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut rows: A) -> Result<bool, A::Error> {
        let first = self.0.rows;
        while rows.next_element_seed(Row(&mut *self.0))?.is_some() {
            if self.0.rows - first > MAX_ROWS {
                let reason = format!("a request may have at most {MAX_ROWS} rows; send several");
                return Err(self.0.refuse(RequestError {
                    fault: ErrorKind::TooLarge,
                    row: None,
                    key: None,
                    reason,
                }));
            }
        }
        Ok(true)
    }
}

struct Row<'r, 'a>(&'r mut Reader<'a>);

impl<'de> DeserializeSeed<'de> for Row<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        self.0.in_row = true;
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Row<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let reader = self.0;
        reader.in_row = true;
        while let Some(position) = map.next_key_seed(Key(&mut *reader))? {
            let Some(position) = position else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            reader.column = Some(position);
            map.next_value_seed(&mut reader.columns[position])?;
            reader.column = None;
        }
        let decoder = reader.decoder;
        if let Some(&column) =
            decoder.required.iter().find(|&&column| reader.columns[column].len() == reader.rows)
        {
            let key = decoder.schema.field(column).name();
            return Err(reader.refuse(RequestError::malformed(Some(reader.rows), Some(key), MISSING_KEY)));
        }
        reader.in_row = false;
        reader.rows += 1;
        let rows = reader.rows;
        reader.columns.iter_mut().filter(|cells| cells.len() < rows).for_each(Cells::push_null);
        Ok(())
    }
}

/// Gives the position of the key's column, or `None` for a key to ignore.
struct Key<'r, 'a>(&'r mut Reader<'a>);

impl<'de> DeserializeSeed<'de> for Key<'_, '_> {
    type Value = Option<usize>;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Self::Value, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_, '_> {
    type Value = Option<usize>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<Self::Value, E> {
        let (decoder, row) = (self.0.decoder, self.0.rows);
        let reason = match decoder
            .positions
            .get(key)
            .map_or_else(|| find_column(&decoder.schema, key), |&position| Ok(Some(position)))
        {
            Ok(position) if position.is_none_or(|position| self.0.columns[position].len() == row) => {
                return Ok(position);
            }
            Ok(_) => "it is given twice".to_owned(),
            Err(reason) => reason,
        };
        Err(self.0.refuse(RequestError::malformed(Some(row), Some(key), reason)))
    }
}
