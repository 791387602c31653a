//! Spark 2, and later versions in `LEGACY` mode, count the days before 15 October 1582 in the Julian calendar.
//!
//! Such a day is moved to the day with the same year, month and day in the Gregorian calendar, as Spark moves it.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, make_array};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, TimeUnit, TimestampMicrosecondType, TimestampMillisecondType,
};
use datafusion::common::Result;
use datafusion::parquet::basic::Type as PhysicalType;
use datafusion::parquet::file::metadata::FileMetaData;

use super::footer::property;
use crate::read::calendar::julian_shift;

pub const SPARK_VERSION: &str = "org.apache.spark.version";
const DAY_MILLISECONDS: i64 = 86_400_000;

/// Which of a file's values are in the Julian calendar.
#[derive(Clone, Copy)]
pub struct LegacyCalendar {
    dates: bool,
    instants: bool,
}

impl LegacyCalendar {
    pub fn of(file: &FileMetaData) -> Self {
        // Versions are compared as text, up to a major version of 9.
        let is_older = |than| {
            property(file, SPARK_VERSION)
                .is_some_and(|version| version.get(1..2) == Some(".") && version < than)
        };
        let dates = is_older("3.0") || property(file, "org.apache.spark.legacyDateTime").is_some();
        let int96 = is_older("3.1") || property(file, "org.apache.spark.legacyINT96").is_some();
        let columns = file.schema_descr().columns();
        let has_int96 = columns.iter().any(|column| column.physical_type() == PhysicalType::INT96);
        Self { dates, instants: if has_int96 { int96 } else { dates } }
    }

    /// Whether values of this type may move, so that the file's statistics do not hold for them.
    pub fn moves(self, data_type: &DataType) -> bool {
        match data_type {
            DataType::Date32 => self.dates,
            DataType::Timestamp(_, Some(_)) => self.instants,
            _ => false,
        }
    }

    pub fn to_gregorian(self, batch: RecordBatch) -> Result<RecordBatch> {
        if !(self.dates || self.instants) || batch.num_columns() == 0 {
            return Ok(batch);
        }
        let columns = batch.columns().iter().map(|column| self.rebase(column)).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(batch.schema(), columns)?)
    }

    fn rebase(self, array: &ArrayRef) -> Result<ArrayRef> {
        let instant =
            |time: i64, per_day: i64| time.saturating_add(julian_shift(time.div_euclid(per_day)) * per_day);
        Ok(match array.data_type() {
            DataType::Date32 if self.dates => {
                let days = array.as_primitive::<Date32Type>();
                Arc::new(
                    days.unary::<_, Date32Type>(|day| day.saturating_add(julian_shift(day.into()) as i32)),
                )
            }
            DataType::Timestamp(TimeUnit::Millisecond, zone @ Some(_)) if self.instants => {
                let times = array.as_primitive::<TimestampMillisecondType>();
                let moved =
                    times.unary::<_, TimestampMillisecondType>(|time| instant(time, DAY_MILLISECONDS));
                Arc::new(moved.with_timezone_opt(zone.clone()))
            }
            DataType::Timestamp(TimeUnit::Microsecond, zone @ Some(_)) if self.instants => {
                let times = array.as_primitive::<TimestampMicrosecondType>();
                let moved =
                    times.unary::<_, TimestampMicrosecondType>(|time| instant(time, DAY_MILLISECONDS * 1000));
                Arc::new(moved.with_timezone_opt(zone.clone()))
            }
            nested if nested.is_nested() => {
                let data = array.to_data();
                let children = data
                    .child_data()
                    .iter()
                    .map(|child| Ok(self.rebase(&make_array(child.clone()))?.to_data()));
                let children = children.collect::<Result<_>>()?;
                make_array(data.into_builder().child_data(children).build()?)
            }
            _ => Arc::clone(array),
        })
    }
}
