//! What a call of `plot` asks for, once its options and types are checked.

use serde::{Deserialize, Serialize};

use crate::charts::Kind;

/// How an argument's values become coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueKind {
    Number,
    /// Only a number above zero can be drawn.
    Logarithm,
    Date,
    Timestamp,
    /// The coordinate is a hash of the text, so that all partitions agree on it.
    Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sort {
    X,
    Y,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Argument {
    pub label: String,
    pub value_kind: ValueKind,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChartSpec {
    pub kind: Kind,
    pub title: String,
    pub sort: Option<Sort>,
    /// x, y, and the series or a heatmap's value where there is one.
    pub arguments: Vec<Argument>,
}

impl ChartSpec {
    pub fn value_kind(&self, coordinate: usize) -> ValueKind {
        self.arguments[coordinate].value_kind
    }

    /// Whether each row is a bar or cell of its own, and so cannot be thinned.
    pub fn is_discrete(&self) -> bool {
        matches!(self.kind, Kind::Bar | Kind::Heatmap)
    }
}
