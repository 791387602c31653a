//! How a feature function got its inputs from raw columns. With it, a model can make its own vectors.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A named expression of a column list, such as `{log_price: ln(price)}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expression {
    pub sql: String,
    /// The Arrow type of each column that it reads.
    pub inputs: BTreeMap<String, String>,
    /// The checksum of each fitted value that it applies. `sql` calls them `"$1"`, `"$2"` and so on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fitted: Vec<String>,
    /// Whether `sql` can be run again. Otherwise it is only for messages.
    pub runnable: bool,
}

/// What `vector` makes of NULL and NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Nulls {
    #[default]
    Error,
    Zero,
    Missing,
}

/// It does not change what the indices mean, so vectors with different sources fit the same model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sources {
    /// By the name of the feature. Any other feature comes from the column of its name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub expressions: BTreeMap<String, Expression>,
    /// The length of each list of numbers that `vector` took.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lists: BTreeMap<String, usize>,
    #[serde(skip_serializing_if = "is_default")]
    pub nulls: Nulls,
    /// A model's training vectors had different sources, so none can be called its own.
    #[serde(skip_serializing_if = "is_default")]
    pub mixed: bool,
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
