//! Which of a table's columns a function takes, and how their values are read.

use ctrsql_learn::stats::level::KeyType;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err, plan_err};

use crate::functions::support::arguments::{describe, is_text, plain};
use crate::functions::support::column_list::same_name;
use crate::functions::support::source::Source;
use crate::functions::support::table::TableCall;

pub const COUNTABLE: &str = "text, a number, a boolean or a date";

/// `None` for a type whose values are not compared: lists, structs, bytes and intervals.
pub fn keys_of(data_type: &DataType) -> Option<KeyType> {
    use DataType::*;
    match plain(data_type) {
        UInt64 => Some(KeyType::Unsigned),
        Float16 | Float32 => Some(KeyType::Single),
        integer if integer.is_integer() => Some(KeyType::Signed),
        // A double tells apart only 15 digits.
        Decimal64(16.., _) | Decimal128(16.., _) | Decimal256(16.., _) => Some(KeyType::Decimal),
        number if number.is_numeric() => Some(KeyType::Double),
        Null | Boolean | Date32 | Date64 | Timestamp(..) | Time32(_) | Time64(_) => Some(KeyType::Text),
        other => is_text(other).then_some(KeyType::Text),
    }
}

pub fn is_countable(data_type: &DataType) -> bool {
    keys_of(data_type).is_some()
}

pub fn names(source: &Source) -> Vec<&str> {
    source.fields().iter().map(|field| field.name().as_str()).collect()
}

/// Whether a column `fits`. One that does not is skipped, unless `include` asks for it by name.
pub fn is_wanted(call: &TableCall, field: &Field, fits: fn(&DataType) -> bool, rule: &str) -> Result<bool> {
    if fits(plain(field.data_type())) {
        return Ok(true);
    }
    if call.options.texts("include")?.iter().flatten().any(|name| same_name(name, field.name())) {
        return plan_err!(
            "column {} is {}, not {rule}; cast it in a view, or leave it out",
            field.name(),
            describe(field.data_type())
        );
    }
    Ok(false)
}

/// The positions of the wanted columns that `include` and `exclude` select, except those in `taken`.
pub fn select_columns(
    call: &TableCall,
    source: &Source,
    taken: &[usize],
    fits: fn(&DataType) -> bool,
    rule: &str,
) -> Result<Vec<usize>> {
    let included = call.included(&names(source))?;
    let mut positions = Vec::new();
    for (position, field) in source.fields().iter().enumerate() {
        if !taken.contains(&position)
            && included.contains(field.name())
            && is_wanted(call, field, fits, rule)?
        {
            positions.push(position);
        }
    }
    if positions.is_empty() {
        return plan_err!(
            "{} has no column left that is {rule}; exclude fewer, or cast one in a view",
            source.name
        );
    }
    Ok(positions)
}

#[cold]
pub fn refuse_infinity<T>(name: &str, infinite: f64) -> Result<T> {
    exec_err!("column {name} holds {infinite}; filter such rows out, or make the value NULL")
}
