//! Skips files by the least and greatest values that the log holds of each.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, StringArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, SchemaRef, TimestampMicrosecondType};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use serde_json::Value;

use crate::read::condition::{Condition, physical, pruning_predicate};
use crate::read::scan::TableLog;

/// Writers cut longer text short, after which it may no longer be an upper bound.
const MAX_TEXT_CHARACTERS: usize = 32;
/// Writers cut times to milliseconds.
const LOST_MICROSECONDS: i64 = 999;

pub struct Statistics {
    pub version: u64,
    /// The dataset's columns, under their names in the files.
    pub schema: SchemaRef,
    /// The JSON of each file.
    pub files: Vec<Option<String>>,
}

impl TableLog for Statistics {
    fn version(&self) -> u64 {
        self.version
    }

    fn may_match(&self, condition: &Condition) -> Option<BooleanBuffer> {
        // JSON does not keep floats and decimals exactly. The files' own statistics do.
        let is_exact = |data_type: &DataType| data_type.is_integer() || !data_type.is_numeric();
        let stored =
            |column| Some(self.schema.field(column).clone()).filter(|field| is_exact(field.data_type()));
        let predicate = pruning_predicate(physical(&condition.on(&stored)?, &self.schema)?, &self.schema)?;
        // A part at a time, since parsed JSON takes many times the memory of its text.
        const FILES_AT_ONCE: usize = 1024;
        let mut kept = Vec::with_capacity(self.files.len());
        for files in self.files.chunks(FILES_AT_ONCE) {
            let parse = |json: &Option<String>| {
                serde_json::from_str(json.as_deref().unwrap_or_default()).unwrap_or_default()
            };
            kept.extend(
                predicate
                    .prune(&Parsed { schema: &self.schema, files: files.iter().map(parse).collect() })
                    .ok()?,
            );
        }
        Some(kept.into())
    }
}

struct Parsed<'a> {
    schema: &'a SchemaRef,
    files: Vec<Value>,
}

impl Parsed<'_> {
    /// What cannot be read is NULL, which means unknown.
    fn values(&self, data_type: &DataType, pick: impl Fn(&Value) -> &Value) -> Option<ArrayRef> {
        let text = |file| match pick(file) {
            Value::String(text) if !data_type.is_string() || text.chars().count() < MAX_TEXT_CHARACTERS => {
                Some(text.clone())
            }
            Value::Number(number) if data_type.is_integer() => Some(number.to_string()),
            _ => None,
        };
        cast(&self.files.iter().map(text).collect::<StringArray>(), data_type).ok()
    }

    fn bounds(&self, key: &str, column: &Column) -> Option<ArrayRef> {
        self.values(self.schema.field_with_name(&column.name).ok()?.data_type(), |file| {
            &file[key][&column.name]
        })
    }
}

impl PruningStatistics for Parsed<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds("minValues", column)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        let bounds = self.bounds("maxValues", column)?;
        let Some(times) = bounds.as_primitive_opt::<TimestampMicrosecondType>() else { return Some(bounds) };
        let later = times.unary::<_, TimestampMicrosecondType>(|time| time.saturating_add(LOST_MICROSECONDS));
        Some(Arc::new(later.with_timezone_opt(times.timezone())))
    }

    fn num_containers(&self) -> usize {
        self.files.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        self.values(&DataType::UInt64, |file| &file["nullCount"][&column.name])
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        self.values(&DataType::UInt64, |file| &file["numRecords"])
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
