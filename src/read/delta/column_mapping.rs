//! Column mapping: a table's columns can be renamed and dropped, since its files know them by other names or by ids.

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use delta_kernel::table_features::ColumnMappingMode;

use crate::read::merge::map_children;

const PHYSICAL_NAME: &str = "delta.columnMapping.physicalName";
const ID: &str = "delta.columnMapping.id";

/// The name of a column in the files, the partition values and the statistics.
pub fn physical_name(field: &Field, mode: ColumnMappingMode) -> &str {
    field.metadata().get(PHYSICAL_NAME).filter(|_| mode != ColumnMappingMode::None).unwrap_or(field.name())
}

/// A file's fields, with the names that the table has for them. One that the table has dropped gets no name.
pub fn with_logical_names(stored: &Fields, table: &Fields, mode: ColumnMappingMode) -> Fields {
    let rename = |field: &FieldRef| {
        let id = field.metadata().get(PARQUET_FIELD_ID_META_KEY).filter(|_| mode == ColumnMappingMode::Id);
        let is_same = |column: &&FieldRef| match id {
            Some(id) => column.metadata().get(ID) == Some(id),
            None => physical_name(column, mode).eq_ignore_ascii_case(field.name()),
        };
        match table.iter().find(is_same) {
            Some(column) => {
                Field::new(column.name(), renamed_within(field.data_type(), column.data_type(), mode), true)
            }
            None => Field::new("", field.data_type().clone(), true),
        }
    };
    stored.iter().map(rename).collect()
}

fn renamed_within(stored: &DataType, table: &DataType, mode: ColumnMappingMode) -> DataType {
    let within = |field: &Field, column: &Field| {
        field.clone().with_data_type(renamed_within(field.data_type(), column.data_type(), mode))
    };
    match (stored, table) {
        (DataType::Struct(stored), DataType::Struct(table)) => {
            DataType::Struct(with_logical_names(stored, table, mode))
        }
        (_, DataType::List(item)) => map_children(stored, &mut |field| within(field, item)),
        (DataType::Map(..), DataType::Map(entries, _)) => map_children(stored, &mut |stored_entries| {
            let mut pair =
                if let DataType::Struct(pair) = entries.data_type() { pair.iter() } else { [].iter() };
            let mut key_or_value =
                |field: &Field| pair.next().map_or_else(|| field.clone(), |column| within(field, column));
            stored_entries.clone().with_data_type(map_children(stored_entries.data_type(), &mut key_or_value))
        }),
        _ => stored.clone(),
    }
}
