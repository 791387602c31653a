//! The type that a stored column is given, and the type that holds the values of two files' columns.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType::{self, *};
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, Field, FieldRef, Fields,
};

use super::spark_vector;
use crate::values::vector_type;

/// The name of Arrow's extension type for UUIDs.
pub const UUID_EXTENSION: &str = "arrow.uuid";

/// Text is a view, like that of the other readers. So is a pandas categorical, whose keys are too narrow for the
/// levels of several files.
pub fn table_type(field: &Field) -> DataType {
    let stored = match nested_type(field, field.is_nullable()) {
        Dictionary(_, values) => *values,
        other => other,
    };
    if stored.is_string() { Utf8View } else { stored }
}

/// Within a list, map or struct, most types stay as stored.
///
/// DataFusion takes a field out of a struct without the struct's NULLs, so the field must be able to hold them itself.
fn nested_type(field: &Field, is_nullable: bool) -> DataType {
    match field.data_type() {
        FixedSizeBinary(16) if field.extension_type_name() == Some(UUID_EXTENSION) => Utf8View,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Float16 => Float32,
        stored if spark_vector::is_spark_vector(stored) => vector_type(),
        stored => map_children(stored, &mut |child| {
            let is_nullable = child.is_nullable() || is_nullable && matches!(stored, Struct(_));
            Field::new(child.name(), nested_type(child, is_nullable), is_nullable)
        }),
    }
}

/// The same kind of list, map or struct, with other fields directly within it. Any other type is given back.
pub fn map_children(data_type: &DataType, change: &mut dyn FnMut(&Field) -> Field) -> DataType {
    let mut changed = |field: &FieldRef| Arc::new(change(field));
    match data_type {
        List(item) => List(changed(item)),
        LargeList(item) => LargeList(changed(item)),
        ListView(item) => ListView(changed(item)),
        LargeListView(item) => LargeListView(changed(item)),
        FixedSizeList(item, size) => FixedSizeList(changed(item), *size),
        Map(entries, is_sorted) => Map(changed(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(changed).collect()),
        other => other.clone(),
    }
}

pub fn list_item(data_type: &DataType) -> Option<&FieldRef> {
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Some(item)
        }
        _ => None,
    }
}

/// The position in `fields` of the field that stands for `name`, one of `names`. Its exact spelling wins.
pub fn matching_field(fields: &Fields, name: &str, names: &Fields) -> Option<usize> {
    let in_other_case =
        |field: &FieldRef| field.name().eq_ignore_ascii_case(name) && names.find(field.name()).is_none();
    fields.find(name).map(|(position, _)| position).or_else(|| fields.iter().position(in_other_case))
}

/// The type that holds the values of both.
pub fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    let both = |is: fn(&DataType) -> bool| is(a) && is(b);
    Some(match (a, b) {
        (Null, other) | (other, Null) => other.clone(),
        _ if a == b => a.clone(),
        (Dictionary(_, plain), other) | (other, Dictionary(_, plain)) => common_type(plain, other)?,
        _ if both(DataType::is_string) => Utf8View,
        _ if both(|side| matches!(side, Binary | LargeBinary | BinaryView | FixedSizeBinary(_))) => {
            BinaryView
        }
        (UInt64, other) | (other, UInt64) if other.is_unsigned_integer() => UInt64,
        _ if both(DataType::is_integer) => Int64,
        _ if both(|side| side.is_integer() || side.is_floating()) => Float64,
        (Date32, Date64) | (Date64, Date32) => Date32,
        (Date32 | Date64, local @ Timestamp(_, None)) | (local @ Timestamp(_, None), Date32 | Date64) => {
            local.clone()
        }
        (Timestamp(a_unit, a_zone), Timestamp(b_unit, b_zone)) => {
            Timestamp(*a_unit.max(b_unit), if a_zone == b_zone { a_zone.clone() } else { Some("UTC".into()) })
        }
        (Duration(a_unit), Duration(b_unit)) => Duration(*a_unit.max(b_unit)),
        (Time32(a_unit), Time32(b_unit)) => Time32(*a_unit.max(b_unit)),
        (Time32(a_unit) | Time64(a_unit), Time32(b_unit) | Time64(b_unit)) => Time64(*a_unit.max(b_unit)),
        (Struct(a_fields), Struct(b_fields)) => Struct(common_fields(a_fields, b_fields)?),
        (Map(a_entries, _), Map(b_entries, _)) => {
            // Writers name the key and the value as they like, so they are matched by position.
            let (Struct(a_pair), Struct(b_pair)) = (a_entries.data_type(), b_entries.data_type()) else {
                return None;
            };
            let pair = a_pair.iter().zip(b_pair).map(|(a, b)| common_field(a, b)).collect::<Option<_>>()?;
            Map(Arc::new(Field::new(a_entries.name(), Struct(pair), false)), false)
        }
        _ => match (list_item(a), list_item(b)) {
            (Some(a_item), Some(b_item)) => List(Arc::new(common_field(a_item, b_item)?)),
            _ => common_decimal(a, b)?,
        },
    })
}

fn common_field(a: &Field, b: &Field) -> Option<Field> {
    let data_type = common_type(a.data_type(), b.data_type())?;
    Some(Field::new(a.name(), data_type, a.is_nullable() || b.is_nullable()))
}

/// Fields are matched by name. One that a side lacks is NULL there.
fn common_fields(a: &Fields, b: &Fields) -> Option<Fields> {
    let optional = |field: &FieldRef| field.as_ref().clone().with_nullable(true);
    let matches: Vec<_> = a.iter().map(|field| matching_field(b, field.name(), a)).collect();
    let shared = a.iter().zip(&matches).map(|(field, found)| match found {
        Some(position) => common_field(field, &b[*position]),
        None => Some(optional(field)),
    });
    let new = (0..b.len()).filter(|position| !matches.contains(&Some(*position)));
    shared.chain(new.map(|position| Some(optional(&b[position])))).collect()
}

/// With the most digits that either side has before the point, and after it.
fn common_decimal(a: &DataType, b: &DataType) -> Option<DataType> {
    let digits = |side: &DataType| match side {
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            Some((i16::from(*precision) - i16::from(*scale), *scale))
        }
        Int8 | UInt8 => Some((3, 0)),
        Int16 | UInt16 => Some((5, 0)),
        Int32 | UInt32 => Some((10, 0)),
        Int64 | UInt64 => Some((20, 0)),
        _ => None,
    };
    let ((a_whole, a_scale), (b_whole, b_scale)) = (digits(a)?, digits(b)?);
    let scale = a_scale.max(b_scale);
    match u8::try_from(a_whole.max(b_whole) + i16::from(scale)).ok()? {
        precision @ ..=DECIMAL128_MAX_PRECISION => Some(Decimal128(precision, scale)),
        precision => (precision <= DECIMAL256_MAX_PRECISION).then_some(Decimal256(precision, scale)),
    }
}
