//! The Arrow types of ORC's columns.
//!
//! An ORC timestamp is seconds and nanoseconds. `orc-rust` refuses a far year in nanoseconds, and a finer time in
//! microseconds, so it is asked for decimals. Those are cut to microseconds, as Spark cuts them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, TimeUnit, TimestampMicrosecondType,
};
use datafusion::arrow::error::ArrowError;
use orc_rust::schema::DataType as OrcType;

use super::tail::Tail;
use crate::read::binary::children::convert_children;
use crate::read::calendar::julian_shift;
use crate::read::merge::map_children;

const DAY_MICROSECONDS: i64 = 86_400_000_000;

/// The type that `orc-rust` is asked for.
pub fn decoded_type(stored: &OrcType) -> DataType {
    with_leaves(stored, &|leaf| match leaf.to_arrow_data_type() {
        DataType::Timestamp(..) => DataType::Decimal128(38, 9),
        other => other,
    })
}

/// The type that [`convert`] makes of that.
pub fn given_type(stored: &OrcType, tail: &Tail) -> DataType {
    with_leaves(stored, &|leaf| match leaf.to_arrow_data_type() {
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone),
        DataType::Int64 if tail.spark_timestamps.contains(&leaf.column_index()) => {
            DataType::Timestamp(TimeUnit::Microsecond, None)
        }
        other => other,
    })
}

/// The lists, maps and structs of `stored`, around the types that `of_leaf` gives.
fn with_leaves(stored: &OrcType, of_leaf: &dyn Fn(&OrcType) -> DataType) -> DataType {
    let children: Vec<&OrcType> = match stored {
        OrcType::Struct { children, .. } => children.iter().map(|child| child.data_type()).collect(),
        OrcType::List { child, .. } => vec![child],
        OrcType::Map { key, value, .. } => vec![key, value],
        leaf => return of_leaf(leaf),
    };
    let mut children = children.into_iter();
    let mut child = |field: &Field| match children.next() {
        Some(child) => field.clone().with_data_type(with_leaves(child, of_leaf)),
        None => field.clone(),
    };
    match stored.to_arrow_data_type() {
        map @ DataType::Map(..) => map_children(&map, &mut |entries| {
            entries.clone().with_data_type(map_children(entries.data_type(), &mut child))
        }),
        other => map_children(&other, &mut child),
    }
}

pub fn convert(array: &ArrayRef, to: &DataType, is_julian: bool) -> Result<ArrayRef, ArrowError> {
    let shift = |day: i64| if is_julian { julian_shift(day) } else { 0 };
    match (array.data_type(), to) {
        (DataType::Decimal128(..), DataType::Timestamp(..)) => {
            let microseconds = |nanoseconds: i128| {
                let time = i64::try_from(nanoseconds.div_euclid(1000))
                    .map_err(|_| ArrowError::CastError("a timestamp is out of range".to_owned()))?;
                Ok::<_, ArrowError>(
                    time.saturating_add(shift(time.div_euclid(DAY_MICROSECONDS)) * DAY_MICROSECONDS),
                )
            };
            let times = array
                .as_primitive::<Decimal128Type>()
                .try_unary::<_, TimestampMicrosecondType, _>(microseconds)?;
            Ok(Arc::new(times.with_data_type(to.clone())))
        }
        (DataType::Int64, DataType::Timestamp(..)) => cast(array, to),
        (DataType::Date32, _) if is_julian => {
            let days = array.as_primitive::<Date32Type>();
            Ok(Arc::new(days.unary::<_, Date32Type>(|day| day.saturating_add(shift(day.into()) as i32))))
        }
        _ => convert_children(array, to, &|child, to| convert(child, to, is_julian)),
    }
}
