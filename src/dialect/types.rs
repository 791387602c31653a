//! Looks inside nested Arrow types.

use datafusion::arrow::datatypes::DataType;

/// Whether `data_type`, or any type inside it, is `wanted`.
pub fn holds(data_type: &DataType, wanted: fn(&DataType) -> bool) -> bool {
    wanted(data_type)
        || match data_type {
            DataType::Struct(fields) => fields.iter().any(|field| holds(field.data_type(), wanted)),
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::FixedSizeList(item, _)
            | DataType::Map(item, _) => holds(item.data_type(), wanted),
            _ => false,
        }
}
