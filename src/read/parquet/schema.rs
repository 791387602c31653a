//! The Arrow types in which a file's columns are decoded.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use datafusion::parquet::errors::Result;
use datafusion::parquet::file::metadata::FileMetaData;
use datafusion::parquet::schema::types::{ColumnDescriptor, SchemaDescPtr, SchemaDescriptor, Type, TypePtr};
use foldhash::HashSet;

use super::calendar::SPARK_VERSION;
use super::footer::property;
use crate::read::columns::distinct_names;
use crate::read::merge::{UUID_EXTENSION, map_children};

const SPARK_SCHEMA: &str = "org.apache.spark.sql.parquet.row.metadata";
const EXTENSION_KEY: &str = "ARROW:extension:name";

/// The schema to ask the decoder for, and its fields with UUIDs marked, which the decoder would not accept.
pub fn arrow_schema(file: &FileMetaData) -> Result<(SchemaRef, Fields)> {
    let columns = file.schema_descr();
    // Programs that rewrite a file may leave the Arrow schema of the old one in it.
    let stored = parquet_to_arrow_schema(columns, file.key_value_metadata())
        .or_else(|_| parquet_to_arrow_schema(columns, None))?;
    let is_by_spark = property(file, SPARK_VERSION).or(property(file, SPARK_SCHEMA)).is_some();
    let decoded = map_leaves(stored.fields(), columns, &|field, column| {
        field.clone().with_data_type(decoded_type(field.data_type(), column, is_by_spark))
    });
    let decoded: Fields = decoded.iter().map(as_views).collect();
    let marked = map_leaves(&decoded, columns, &|field, column| {
        let mut field = field.clone();
        if column.logical_type_ref() == Some(&LogicalType::Uuid) {
            field.metadata_mut().insert(EXTENSION_KEY.to_owned(), UUID_EXTENSION.to_owned());
        }
        field
    });
    Ok((Arc::new(Schema::new(decoded)), marked))
}

fn decoded_type(stored: &DataType, column: &ColumnDescriptor, is_by_spark: bool) -> DataType {
    match stored {
        // Nanoseconds reach only from 1677 to 2262. Spark stores instants this way, and Hive and Impala local times.
        DataType::Timestamp(_, zone) if column.physical_type() == PhysicalType::INT96 => DataType::Timestamp(
            TimeUnit::Microsecond,
            zone.clone().or_else(|| is_by_spark.then(|| "UTC".into())),
        ),
        DataType::Binary if column.converted_type() == ConvertedType::ENUM => DataType::Utf8,
        // The row groups of a categorical may together have more levels than its keys can number.
        DataType::Dictionary(keys, values) if keys.primitive_width() < Some(4) => values.as_ref().clone(),
        other => other.clone(),
    }
}

/// Text columns are decoded straight into the views that the table has.
fn as_views(field: &FieldRef) -> Field {
    let plain = match field.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    field.as_ref().clone().with_data_type(if plain.is_string() { DataType::Utf8View } else { plain.clone() })
}

/// Changes each field that is no list, map or struct. Those are Parquet's columns, in the same order.
fn map_leaves(
    fields: &Fields,
    columns: &SchemaDescriptor,
    change: &dyn Fn(&Field, &ColumnDescriptor) -> Field,
) -> Fields {
    fn descend(field: &Field, leaf: &mut dyn FnMut(&Field) -> Field) -> Field {
        match field.data_type() {
            nested if nested.is_nested() => {
                field.clone().with_data_type(map_children(nested, &mut |child| descend(child, leaf)))
            }
            _ => leaf(field),
        }
    }
    let mut columns = columns.columns().iter();
    let mut leaf =
        |field: &Field| columns.next().map_or_else(|| field.clone(), |column| change(field, column));
    fields.iter().map(|field| descend(field, &mut leaf)).collect()
}

/// `None` if the names are distinct already. DataFusion finds a column by its name.
pub fn with_distinct_names(columns: &SchemaDescriptor) -> Result<Option<SchemaDescPtr>> {
    let roots = columns.root_schema().get_fields();
    if roots.iter().map(|root| root.name()).collect::<HashSet<_>>().len() == roots.len() {
        return Ok(None);
    }
    let names = distinct_names(&roots.iter().map(|root| root.name().to_owned()).collect::<Vec<_>>());
    let roots = roots.iter().zip(&names).map(|(root, name)| renamed(root, name)).collect::<Result<_>>()?;
    let schema = Type::group_type_builder(columns.name()).with_fields(roots).build()?;
    Ok(Some(Arc::new(SchemaDescriptor::new(Arc::new(schema)))))
}

fn renamed(root: &Type, name: &str) -> Result<TypePtr> {
    let info = root.get_basic_info();
    let renamed = match root {
        Type::PrimitiveType { physical_type, type_length, scale, precision, .. } => {
            Type::primitive_type_builder(name, *physical_type)
                .with_repetition(info.repetition())
                .with_converted_type(info.converted_type())
                .with_logical_type(info.logical_type_ref().cloned())
                .with_length(*type_length)
                .with_precision(*precision)
                .with_scale(*scale)
                .build()
        }
        Type::GroupType { fields, .. } => Type::group_type_builder(name)
            .with_repetition(info.repetition())
            .with_converted_type(info.converted_type())
            .with_logical_type(info.logical_type_ref().cloned())
            .with_fields(fields.clone())
            .build(),
    };
    renamed.map(Arc::new)
}
