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
use crate::scorer::refusal::{Fault, Refusal, shortened};
use crate::scorer::request::{MISSING_KEY, find_column};

const MAX_ROWS: usize = 10_000;

pub struct Decoder {
    schema: SchemaRef,
    kinds: Vec<Kind>,
    /// The columns whose keys every row must have.
    required: Vec<usize>,
    /// By the usual spellings of each name.
    places: HashMap<String, usize>,
}

impl Decoder {
    pub fn new(schema: &SchemaRef) -> Result<Self> {
        let (mut kinds, mut places) = (Vec::new(), HashMap::default());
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
                places.extend(find_column(schema, &spelling).ok().flatten().map(|place| (spelling, place)));
            }
        }
        let required = (0..kinds.len()).filter(|&column| is_required(schema.field(column))).collect();
        Ok(Self { schema: Arc::clone(schema), kinds, required, places })
    }

    pub fn decode(&self, bodies: &[&[u8]]) -> Result<(Vec<ArrayRef>, Vec<Shape>), Refusal> {
        let mut reader = Reader {
            decoder: self,
            columns: self.kinds.iter().map(|kind| Cells::new(kind, bodies.len())).collect(),
            rows: 0,
            in_row: false,
            column: None,
            refusal: None,
        };
        let shapes: Vec<_> = bodies.iter().map(|body| reader.body(body)).collect::<Result<_, _>>()?;
        let arrays = reader.columns.into_iter().zip(self.schema.fields()).map(|(cells, field)| {
            let refuse = |(row, reason)| Refusal::malformed(row, Some(field.name().as_str()), reason);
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
    refusal: Option<Refusal>,
}

impl Reader<'_> {
    fn body(&mut self, body: &[u8]) -> Result<Shape, Refusal> {
        let first = self.rows;
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
        let text = simdutf8::basic::from_utf8(body)
            .map_err(|_| Refusal::malformed(None, None, "the body is not UTF-8"))?;
        let mut parser = serde_json::Deserializer::from_str(text);
        let read = parser.deserialize_any(Body(self)).and_then(|is_array| parser.end().map(|()| is_array));
        match read {
            Ok(is_array) => Ok(Shape { rows: self.rows - first, is_array }),
            Err(error) => Err(self.refusal.take().unwrap_or_else(|| self.explain(&error))),
        }
    }

    fn explain(&self, error: &serde_json::Error) -> Refusal {
        let text = error.to_string();
        let reason = match text.rsplit_once(" at line ").filter(|_| error.is_data()) {
            Some((fault, _)) => {
                let fault = fault.trim_start_matches("invalid type: ").trim_start_matches("invalid value: ");
                let (found, expected) = fault.rsplit_once(", expected ").unwrap_or((fault, "another value"));
                format!("expected {expected}, not {}", in_json_terms(found))
            }
            None => format!("the JSON is broken: {text}"),
        };
        let key = self.column.map(|place| self.decoder.schema.field(place).name().as_str());
        Refusal::malformed(self.in_row.then_some(self.rows), key, reason)
    }

    fn refuse<E: Error>(&mut self, refusal: Refusal) -> E {
        self.refusal = Some(refusal);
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
                return Err(self.0.refuse(Refusal { fault: Fault::TooLarge, row: None, key: None, reason }));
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
        while let Some(place) = map.next_key_seed(Key(&mut *reader))? {
            let Some(place) = place else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            reader.column = Some(place);
            map.next_value_seed(&mut reader.columns[place])?;
            reader.column = None;
        }
        let decoder = reader.decoder;
        if let Some(&column) =
            decoder.required.iter().find(|&&column| reader.columns[column].len() == reader.rows)
        {
            let key = decoder.schema.field(column).name();
            return Err(reader.refuse(Refusal::malformed(Some(reader.rows), Some(key), MISSING_KEY)));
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
            .places
            .get(key)
            .map_or_else(|| find_column(&decoder.schema, key), |&place| Ok(Some(place)))
        {
            Ok(place) if place.is_none_or(|place| self.0.columns[place].len() == row) => return Ok(place),
            Ok(_) => "it is given twice".to_owned(),
            Err(reason) => reason,
        };
        Err(self.0.refuse(Refusal::malformed(Some(row), Some(key), reason)))
    }
}
