//! The features of a map, of a list of floats, and of lists, maps and structs within each other.
//!
//! Each innermost value gives one. Its text joins the keys and field names that lead to the value, and then the value,
//! with `=`. Where numbers are *valued*, a number is the feature's value instead, and in a list its position is its key.

use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray, Float64Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use serde_json::Value;

use super::column::{FeatureColumn, Items, finite_rows};
use super::texts::{Texts, TextsBuilder};
use crate::functions::support::arguments::{describe, doubles, is_feature_type, is_text, list_item, plain};
use crate::values::{is_fitted, is_vector};

/// Whether this file gives the features of a column. A plain list of text or integers has a quicker way.
pub fn is_nested(data_type: &DataType) -> bool {
    !is_feature_type(data_type) && has_features(data_type)
}

pub fn has_features(data_type: &DataType) -> bool {
    match plain(data_type) {
        whole if is_vector(whole) || is_fitted(whole) => false,
        DataType::Map(entries, _) => {
            matches!(entries.data_type(), DataType::Struct(pair) if pair.len() == 2 && !plain(pair[0].data_type()).is_nested())
                && has_features(entries.data_type())
        }
        DataType::Struct(fields) => fields.iter().all(|field| has_features(field.data_type())),
        other => list_item(other).map_or_else(|| is_feature_type(other), has_features),
    }
}

/// Whether any number within is a quantity. A list's integers are ids.
pub fn has_quantities(data_type: &DataType) -> bool {
    match plain(data_type) {
        DataType::Map(entries, _) => {
            matches!(entries.data_type(), DataType::Struct(pair) if pair.last().is_some_and(|value| has_quantities(value.data_type())))
        }
        DataType::Struct(fields) => fields.iter().any(|field| has_quantities(field.data_type())),
        other => {
            list_item(other).map_or(other.is_numeric(), |item| !item.is_integer() && has_quantities(item))
        }
    }
}

/// The column may also come as JSON text, as it does from a server's request.
pub fn features(name: &str, array: &dyn Array, is_valued: bool) -> Result<FeatureColumn> {
    let mut found =
        Found { path: Vec::new(), texts: TextsBuilder::with_capacity(array.len()), values: Vec::new() };
    let mut spans: Vec<Range<usize>> = Vec::with_capacity(array.len());
    let mut end_row = |found: &Found| spans.push(spans.last().map_or(0, |span| span.end)..found.values.len());
    let data_type = plain(array.data_type());
    if is_text(data_type) {
        for text in cast(array, &DataType::Utf8View)?.as_string_view() {
            found.add_json(&parse_json(name, text)?, is_valued, true);
            end_row(&found);
        }
    } else if data_type.is_null() || (data_type.is_nested() && has_features(data_type)) {
        let tree = Tree::new(name, array, is_valued, true)?;
        for row in 0..array.len() {
            found.add(&tree, row);
            end_row(&found);
        }
    } else {
        return exec_err!(
            "column {name} should be a list or a map, but arrived as {}; pass it as one",
            describe(data_type)
        );
    }
    Ok(FeatureColumn {
        name: name.to_owned(),
        items: Items { spans: Some(spans), nulls: None },
        texts: Some(found.texts.finish()?),
        values: is_valued.then(|| found.values.into()),
    })
}

/// A list or an object; null for NULL and empty text.
pub fn parse_json(column: &str, text: Option<&str>) -> Result<Value> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(Value::Null) };
    serde_json::from_str(text).ok().filter(|value: &Value| value.is_array() || value.is_object()).ok_or_else(|| {
        exec_datafusion_err!(
            "column {column} was a list, a map or a struct at the fit, but now holds '{}'; pass it as one, or as JSON",
            crate::charts::text::abridged(text, 60)
        )
    })
}

/// An array and those within it.
struct Tree {
    nulls: Option<NullBuffer>,
    node: Node,
}

enum Node {
    Levels(Texts),
    Numbers(Float64Array),
    List { offsets: Vec<usize>, items: Box<Tree> },
    Map { offsets: Vec<usize>, keys: Texts, values: Box<Tree> },
    Struct(Vec<(String, Tree)>),
}

impl Tree {
    /// A valued column that is itself a list of integers held floats in training.
    fn new(name: &str, array: &dyn Array, is_valued: bool, is_column: bool) -> Result<Self> {
        let array = cast(array, plain(array.data_type()))?;
        let within = |child: &dyn Array, is_valued| Self::new(name, child, is_valued, false);
        // A batch may be a slice of a far longer array.
        let from_zero = |offsets: Vec<usize>, items: &dyn Array| {
            let (first, end) = (offsets[0], offsets[offsets.len() - 1]);
            (offsets.iter().map(|offset| offset - first).collect(), items.slice(first, end - first))
        };
        let node = match (array.data_type(), list_item(array.data_type())) {
            (DataType::Map(..), _) => {
                let map = array.as_map();
                let (offsets, entries) =
                    from_zero(map.value_offsets().iter().map(|&at| at as usize).collect(), map.entries());
                let (keys, values) = (entries.as_struct().column(0), entries.as_struct().column(1));
                let keys = Texts::categories(&cast(keys, plain(keys.data_type()))?)?;
                Node::Map { offsets, keys, values: within(values, is_valued)?.into() }
            }
            (DataType::Struct(fields), _) => {
                let children = fields.iter().zip(array.as_struct().columns());
                Node::Struct(
                    children
                        .map(|(field, child)| Ok((field.name().clone(), within(child, is_valued)?)))
                        .collect::<Result<_>>()?,
                )
            }
            (_, Some(item)) => {
                let lists = cast(&array, &DataType::new_large_list(item.clone(), true))?;
                let lists = lists.as_list::<i64>();
                let (offsets, items) =
                    from_zero(lists.value_offsets().iter().map(|&at| at as usize).collect(), lists.values());
                Node::List {
                    offsets,
                    items: within(&items, is_valued && (is_column || !item.is_integer()))?.into(),
                }
            }
            (number, _) if number.is_numeric() && is_valued => Node::Numbers(doubles(&array)?),
            _ => Node::Levels(Texts::categories(&array)?),
        };
        let nulls =
            if array.data_type().is_floating() { finite_rows(name, &array)? } else { array.logical_nulls() };
        Ok(Self { nulls, node })
    }
}

/// The features so far.
struct Found {
    /// The keys that lead to the value at hand, each followed by `=`.
    path: Vec<u8>,
    texts: TextsBuilder,
    values: Vec<f64>,
}

impl Found {
    fn under(&mut self, key: &[u8], add: impl FnOnce(&mut Self)) {
        let length = self.path.len();
        self.path.extend(key.iter().chain(b"="));
        add(self);
        self.path.truncate(length);
    }

    fn add_level(&mut self, level: &[u8]) {
        self.under(level, |found| found.add_number(1.0));
    }

    fn add_number(&mut self, number: f64) {
        if number != 0.0 {
            self.texts.push(self.path.strip_suffix(b"=").unwrap_or_default());
            self.values.push(number);
        }
    }

    fn add(&mut self, tree: &Tree, row: usize) {
        match &tree.node {
            _ if tree.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => {}
            Node::Levels(levels) => self.add_level(levels.get(row).bytes()),
            Node::Numbers(numbers) => self.add_number(numbers.value(row)),
            Node::List { offsets, items } => {
                for (position, item) in (offsets[row]..offsets[row + 1]).enumerate() {
                    match items.node {
                        Node::Numbers(_) => self
                            .under(itoa::Buffer::new().format(position).as_bytes(), |found| {
                                found.add(items, item)
                            }),
                        _ => self.add(items, item),
                    }
                }
            }
            Node::Map { offsets, keys, values } => {
                for entry in offsets[row]..offsets[row + 1] {
                    self.under(keys.get(entry).bytes(), |found| found.add(values, entry));
                }
            }
            Node::Struct(fields) => {
                fields
                    .iter()
                    .for_each(|(name, field)| self.under(name.as_bytes(), |found| found.add(field, row)));
            }
        }
    }

    fn add_json(&mut self, value: &Value, is_valued: bool, is_column: bool) {
        match value {
            Value::Null => {}
            Value::String(text) => self.add_level(text.as_bytes()),
            Value::Number(number) if is_valued => self.add_number(number.as_f64().unwrap_or_default()),
            // Rust writes the float 260.0 as 260, which is its level.
            Value::Number(number) if number.is_f64() => {
                self.add_level(number.as_f64().unwrap_or_default().to_string().as_bytes())
            }
            Value::Number(_) | Value::Bool(_) => self.add_level(value.to_string().as_bytes()),
            Value::Array(items) => {
                let are_ids =
                    !is_column && items.iter().all(|item| item.is_i64() || item.is_u64() || item.is_null());
                for (position, item) in items.iter().enumerate() {
                    match is_valued && !are_ids {
                        true if item.is_number() => self
                            .under(itoa::Buffer::new().format(position).as_bytes(), |found| {
                                found.add_json(item, true, false)
                            }),
                        is_valued => self.add_json(item, is_valued, false),
                    }
                }
            }
            Value::Object(entries) => {
                for (key, value) in entries {
                    self.under(key.as_bytes(), |found| found.add_json(value, is_valued, false));
                }
            }
        }
    }
}
