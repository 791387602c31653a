//! One batch of a column, as the features that it gives.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err};

use super::nested;
use super::texts::Texts;
use crate::functions::support::arguments::{describe, doubles, is_feature_type, list_item, plain};
use crate::functions::support::binding::{BoundColumn, Call};
use crate::functions::support::column_list::ColumnList;
use crate::values::Role;

pub const NUMBERS: &[(&str, Role)] =
    &[("value", Role::Value), ("category", Role::Category), ("log_bin", Role::Bin)];

/// The role of a column when numbers play `numbers`.
pub fn role(column: &BoundColumn, data_type: &DataType, numbers: Role) -> Role {
    match plain(data_type) {
        DataType::Null if numbers != Role::Category => Role::Empty,
        number if number.is_numeric() && !column.as_category => numbers,
        whole if nested::is_nested(whole) => match numbers {
            Role::Value if nested::has_quantities(whole) => Role::ValuedElements,
            // This is refused with the column's name.
            Role::Bin if nested::has_quantities(whole) => Role::Bin,
            _ => Role::Elements,
        },
        _ => Role::Category,
    }
}

/// The column list of a function that makes features of any column.
pub fn feature_list(call: &Call, leading: usize) -> Result<ColumnList> {
    let list = ColumnList::parse_flat(call, leading)?;
    list.check(nested::has_features, "text, a number, a boolean, a date, or a list, map or struct of those")?;
    Ok(list)
}

/// Which *items* each row has. An item is a row's value, or an element of its list.
#[derive(Clone)]
pub struct Items {
    /// Where each row's items lie. Without it, a row is its own item.
    pub spans: Option<Vec<Range<usize>>>,
    /// The items that give no feature are null here.
    pub nulls: Option<NullBuffer>,
}

impl Items {
    #[inline]
    pub fn is_present(&self, item: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(item))
    }

    /// Writes `mark` in the place of each item that gives no feature.
    pub fn mark_nulls(&self, places: &mut [u32], mark: u32) {
        let Some(nulls) = &self.nulls else { return };
        for (present, places) in nulls.inner().bit_chunks().iter_padded().zip(places.chunks_mut(64)) {
            let mut absent = !present & u64::MAX >> (64 - places.len());
            while absent != 0 {
                places[absent.trailing_zeros() as usize] = mark;
                absent &= absent - 1;
            }
        }
    }

    /// A row's items, present or not.
    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.spans.as_ref().map_or(row..row + 1, |spans| spans[row].clone())
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> impl Iterator<Item = usize> {
        self.span(row).filter(|&item| self.is_present(item))
    }
}

pub struct FeatureColumn {
    pub name: String,
    pub items: Items,
    /// Each item's level; `None` for a column of values.
    pub texts: Option<Texts>,
    /// Each item's value; `None` when all are 1.
    pub values: Option<ScalarBuffer<f64>>,
}

impl FeatureColumn {
    pub fn new(name: &str, array: &dyn Array, role: Role) -> Result<Self> {
        let data_type = plain(array.data_type());
        if matches!(role, Role::Elements | Role::ValuedElements) {
            return nested::features(name, array, role == Role::ValuedElements);
        }
        if nested::is_nested(data_type) {
            return exec_err!(
                "column {name} should be {role}, but arrived as {}; pass one of its values, or change the `numbers` option",
                describe(data_type)
            );
        }
        if !is_feature_type(data_type) {
            return exec_err!(
                "column {name} is {}, which gives no features; cast it to text",
                describe(data_type)
            );
        }
        if matches!(role, Role::Value | Role::Bin) && !data_type.is_numeric() && !data_type.is_null() {
            return exec_err!(
                "column {name} should be {role}, but arrived as {}; cast it, as in {name}::DOUBLE",
                describe(data_type)
            );
        }
        if let Some(item) = list_item(data_type) {
            let lists =
                cast(array, &DataType::LargeList(Arc::new(Field::new_list_field(item.clone(), true))))?;
            let lists = lists.as_list::<i64>();
            let (offsets, first) = (lists.value_offsets(), lists.value_offsets()[0]);
            let span = |row: usize| match lists.is_valid(row) {
                true => (offsets[row] - first) as usize..(offsets[row + 1] - first) as usize,
                false => 0..0,
            };
            let elements = lists.values().slice(first as usize, (offsets[lists.len()] - first) as usize);
            let mut column = Self::new(name, &elements, Role::Category)?;
            column.items.spans = Some((0..lists.len()).map(span).collect());
            return Ok(column);
        }
        if array.data_type() != data_type {
            return Self::new(name, &cast(array, data_type)?, role);
        }
        let nulls = if data_type.is_floating() { finite_rows(name, array)? } else { array.logical_nulls() };
        let (texts, values) = match role {
            Role::Value => (None, Some(doubles(array)?.values().clone())),
            Role::Bin => (Some(Texts::log_bins(&doubles(array)?)?), None),
            Role::SparkCategory => (Some(Texts::spark_categories(array)?), None),
            _ => (Some(Texts::categories(array)?), None),
        };
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        Ok(Self { name: name.to_owned(), items: Items { spans: None, nulls }, texts, values })
    }
}

/// Counts NaN as NULL, and refuses infinity.
pub fn finite_rows(name: &str, array: &dyn Array) -> Result<Option<NullBuffer>> {
    let numbers = doubles(array)?;
    if numbers.values().iter().fold(true, |all, number| all & number.is_finite()) {
        return Ok(numbers.nulls().cloned());
    }
    if let Some(infinite) = numbers.iter().flatten().find(|number| number.is_infinite()) {
        return exec_err!("column {name} holds {infinite}; filter such rows out, or make the value NULL");
    }
    let is_number = BooleanBuffer::collect_bool(numbers.len(), |row| !numbers.value(row).is_nan());
    Ok(NullBuffer::union(numbers.nulls(), Some(&NullBuffer::new(is_number))))
}
