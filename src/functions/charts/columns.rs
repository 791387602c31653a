//! A batch of one argument, as coordinates.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use datafusion::common::Result;
use xxhash_rust::xxh3::xxh3_64;

use super::spec::ValueKind;
use crate::functions::support::arguments::{doubles, plain};

pub struct Column {
    pub coordinates: Float64Array,
    /// What the coordinates stand for, where they are hashes.
    pub texts: Option<LargeStringArray>,
}

impl Column {
    pub fn new(array: &ArrayRef, value_kind: ValueKind) -> Result<Self> {
        let coordinates = match value_kind {
            ValueKind::Number | ValueKind::Logarithm => doubles(array)?,
            ValueKind::Date | ValueKind::Timestamp => seconds(array)?,
            ValueKind::Name => {
                let texts = cast(array, &DataType::LargeUtf8)?.as_string::<i64>().clone();
                // The 53 bits that a coordinate holds exactly.
                let hash = |text: &str| (xxh3_64(text.as_bytes()) >> 11) as f64;
                let coordinates = texts.iter().map(|text| text.map(hash)).collect();
                return Ok(Self { coordinates, texts: Some(texts) });
            }
        };
        Ok(Self { coordinates, texts: None })
    }
}

/// Since 1970, in UTC.
fn seconds(times: &dyn Array) -> Result<Float64Array> {
    let data_type = plain(times.data_type());
    let counts = cast(&cast(times, data_type)?, &DataType::Int64)?;
    let (seconds, parts): (f64, i64) = match data_type {
        DataType::Date32 => (86_400.0, 1),
        DataType::Date64 | DataType::Timestamp(TimeUnit::Millisecond, _) => (1.0, 1_000),
        DataType::Timestamp(TimeUnit::Microsecond, _) => (1.0, 1_000_000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => (1.0, 1_000_000_000),
        _ => (1.0, 1),
    };
    // In two parts, so that whole seconds stay whole.
    let convert = |count: i64| (count / parts) as f64 * seconds + (count % parts) as f64 / parts as f64;
    Ok(counts.as_primitive::<Int64Type>().unary(convert))
}
