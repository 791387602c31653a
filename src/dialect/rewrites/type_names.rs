//! Spark's and DuckDB's names for types.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{ArrayElemTypeDef, DataType, Spanned};

use crate::dialect::spelling::suggestion;
use crate::dialect::syntax::{error_at, parser_of};

/// Each of DataFusion's names, with its others.
const TYPES: &[(&str, &[&str])] = &[
    ("BOOLEAN", &[]),
    ("TINYINT", &["BYTE", "INT1"]),
    ("SMALLINT", &["SHORT", "INT16"]),
    ("INTEGER", &["INT32"]),
    ("BIGINT", &["LONG", "INT64"]),
    ("TINYINT UNSIGNED", &["UTINYINT"]),
    ("SMALLINT UNSIGNED", &["USMALLINT", "UINT16"]),
    ("INTEGER UNSIGNED", &["UINTEGER", "UINT32"]),
    ("BIGINT UNSIGNED", &["UBIGINT", "UINT64"]),
    ("FLOAT", &["FLOAT32"]),
    ("DOUBLE", &["FLOAT64"]),
    ("DECIMAL", &[]),
    ("VARCHAR", &["NVARCHAR", "CHARACTER VARYING"]),
    ("STRING", &[]),
    ("TEXT", &[]),
    ("BYTEA", &["BINARY", "VARBINARY", "BLOB"]),
    ("DATE", &[]),
    ("TIME", &[]),
    ("TIMESTAMP", &["DATETIME", "TIMESTAMP_NTZ"]),
    ("TIMESTAMPTZ", &["TIMESTAMP_LTZ"]),
    ("INTERVAL", &[]),
];

pub fn translate(data_type: &mut DataType) -> Result<()> {
    match data_type {
        DataType::Array(ArrayElemTypeDef::AngleBracket(item) | ArrayElemTypeDef::SquareBracket(item, _)) => {
            return translate(item);
        }
        DataType::Struct(fields, _) => {
            return fields.iter_mut().try_for_each(|field| translate(&mut field.field_type));
        }
        DataType::Dec(digits) => *data_type = DataType::Decimal(*digits),
        _ => {}
    }
    let written = data_type.to_string().to_uppercase();
    if let Some((name, _)) = TYPES.iter().find(|(_, others)| others.contains(&written.as_str())) {
        *data_type = parser_of(name)?.parse_data_type()?;
    } else if let DataType::Custom(name, _) = data_type {
        let names = || TYPES.iter().map(|(name, _)| *name).filter(|name| !name.contains(' '));
        let hint = suggestion(&written, names());
        let fault =
            format!("no type named {name}{hint}\nThe types are {}", names().collect::<Vec<_>>().join(", "));
        return Err(error_at(name.span(), fault));
    }
    Ok(())
}
