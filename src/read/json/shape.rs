//! The types that JSON values need.

use datafusion::arrow::datatypes::{DataType, Field};
use foldhash::HashMap;

use super::parse::{Kind, Value};
use crate::read::cells::{CellFormat, CellType, ColumnType, TypeCandidates};

/// An object with more keys is a map, whose keys are data. It is kept as JSON text.
const MAX_NESTED_KEYS: usize = 1000;

#[derive(Clone, Debug, Default)]
pub enum Shape {
    #[default]
    Unseen,
    /// Numbers or booleans.
    Bare(TypeCandidates),
    /// Text, or values of several kinds, which are kept as JSON text.
    Text,
    Declared(CellType),
    List(Box<Shape>),
    Object(Members),
}

#[derive(Clone, Debug, Default)]
pub struct Members {
    pub entries: Vec<(String, Shape)>,
    positions: HashMap<String, usize>,
}

impl Members {
    /// `expected` is tried first, since objects mostly list their keys in one order.
    pub fn position(&self, key: &str, expected: usize) -> Option<usize> {
        match self.entries.get(expected) {
            Some((name, _)) if name == key => Some(expected),
            _ => self.positions.get(key).copied(),
        }
    }

    pub fn observe(&mut self, object: &Value) {
        let Kind::Object(members) = &object.kind else { return };
        for (expected, (key, value)) in members.iter().enumerate() {
            let position = self.position(key, expected).unwrap_or_else(|| {
                self.positions.insert(key.to_string(), self.entries.len());
                self.entries.push((key.to_string(), Shape::Unseen));
                self.entries.len() - 1
            });
            self.entries[position].1.observe(value);
        }
    }

    pub fn fields(&self) -> Vec<Field> {
        self.entries.iter().map(|(name, shape)| Field::new(name, shape.data_type(), true)).collect()
    }
}

impl Shape {
    fn observe(&mut self, value: &Value) {
        if let Self::Unseen = self {
            *self = match value.kind {
                Kind::Null => Self::Unseen,
                Kind::Boolean | Kind::Number => Self::Bare(TypeCandidates::default()),
                Kind::Text(_) => Self::Text,
                Kind::List(_) => Self::List(Box::default()),
                Kind::Object(_) => Self::Object(Members::default()),
            };
        }
        match (&mut *self, &value.kind) {
            (_, Kind::Null) => {}
            (Self::Bare(candidates), Kind::Boolean | Kind::Number) => {
                // In JSON, `1e5` is a number and never an id.
                let has_exponent =
                    matches!(value.kind, Kind::Number) && value.text.iter().any(|byte| b"eE".contains(byte));
                if has_exponent {
                    candidates.observe(b"0.5", &CellFormat::default());
                }
                candidates.observe(value.text, &CellFormat::default());
            }
            (Self::List(item), Kind::List(items)) => items.iter().for_each(|value| item.observe(value)),
            (Self::Object(members), Kind::Object(_)) if members.entries.len() <= MAX_NESTED_KEYS => {
                members.observe(value)
            }
            _ => *self = Self::Text,
        }
    }

    /// The type of a shape that is one column, with no children.
    pub fn leaf_type(&self) -> Option<ColumnType> {
        match self {
            Self::List(_) => None,
            Self::Object(members) if (1..=MAX_NESTED_KEYS).contains(&members.entries.len()) => None,
            Self::Declared(cell_type) => Some(ColumnType::declared(*cell_type)),
            Self::Bare(candidates) => {
                Some(ColumnType::detected(candidates.plain_type().unwrap_or(CellType::Text)))
            }
            _ => Some(ColumnType::detected(CellType::Text)),
        }
    }

    pub fn data_type(&self) -> DataType {
        match (self, self.leaf_type()) {
            (Self::List(item), _) => DataType::new_list(item.data_type(), true),
            (Self::Object(members), None) => DataType::Struct(members.fields().into()),
            (_, leaf) => leaf.map_or(CellType::Text, |leaf| leaf.cell_type).data_type(),
        }
    }
}
