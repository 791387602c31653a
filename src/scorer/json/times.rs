//! Writes dates and times as JSON. Arrow's own encoder writes the text of an error in place of one that is out of range.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::FieldRef;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

/// What Arrow writes for a duration that is out of range, with no error.
const INVALID: &str = "<invalid>";
const FORMAT: FormatOptions = FormatOptions::new().with_display_error(false);

/// An encoder cannot fail, so it leaves the reason here.
#[derive(Debug, Default)]
pub struct Times(Arc<OnceLock<String>>);

impl Times {
    pub fn failure(&self) -> Option<String> {
        self.0.get().cloned()
    }
}

impl EncoderFactory for Times {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        if !array.data_type().is_temporal() {
            return Ok(None);
        }
        let formatter = ArrayFormatter::try_new(array, &FORMAT)?;
        let encoder = TimeEncoder { field, formatter, text: String::new(), failure: Arc::clone(&self.0) };
        Ok(Some(NullableEncoder::new(Box::new(encoder), array.nulls().cloned())))
    }
}

struct TimeEncoder<'a> {
    field: &'a FieldRef,
    formatter: ArrayFormatter<'a>,
    text: String,
    failure: Arc<OnceLock<String>>,
}

impl Encoder for TimeEncoder<'_> {
    fn encode(&mut self, row: usize, json: &mut Vec<u8>) {
        self.text.clear();
        if self.formatter.value(row).write(&mut self.text).is_err() || self.text == INVALID {
            self.failure.get_or_init(|| {
                format!(
                    "the answer's {} is a date or time out of range; check the unit of the number that it is made from",
                    self.field.name()
                )
            });
        }
        drop(write!(json, "\"{}\"", self.text));
    }
}
