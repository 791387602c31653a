//! What a vector's indices mean, and how two such meanings differ.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use serde::{Deserialize, Serialize};

const FORMAT_VERSION: u32 = 1;

/// How a column became features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Value,
    Category,
    Bin,
    /// An untyped NULL, which fits any role.
    Empty,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Value => "a value",
            Self::Category => "a category",
            Self::Bin => "a log bin",
            Self::Empty => "empty",
        })
    }
}

/// The function that made a vector, with all that decides its indices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recipe {
    HashFeatures {
        columns: BTreeMap<String, Role>,
        cross: Vec<Vec<String>>,
    },
    /// `encoder` is a fingerprint of the encoder's levels.
    OneHot {
        encoder: String,
        columns: Vec<String>,
    },
    Vector {
        columns: Vec<String>,
    },
    /// Bare indices, whose meaning only the user knows.
    SparseVector,
    VectorConcat {
        parts: Vec<Layout>,
    },
    /// What the function `step` made of `input`. `fitted` is a fingerprint of what it was fitted to do.
    /// The features in `added` come last, after the input's if the step keeps those.
    Prepared {
        step: String,
        fitted: String,
        input: Box<Layout>,
        added: Vec<String>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    version: u32,
    pub size: u32,
    pub recipe: Recipe,
}

impl Layout {
    pub fn new(size: u32, recipe: Recipe) -> Self {
        Self { version: FORMAT_VERSION, size, recipe }
    }

    pub fn to_text(&self) -> String {
        serde_json::to_string(self).expect("a layout has only text keys")
    }

    /// Remembers the last text, since a grouped aggregate brings it again for every few rows.
    pub fn parse(text: &str) -> Result<Arc<Self>> {
        thread_local! {
            static LAST: RefCell<Option<(String, Arc<Layout>)>> = const { RefCell::new(None) };
        }
        LAST.with_borrow_mut(|last| match last {
            Some((known, layout)) if known == text => Ok(Arc::clone(layout)),
            _ => Ok(Arc::clone(&last.insert((text.to_owned(), Arc::new(Self::parse_anew(text)?))).1)),
        })
    }

    fn parse_anew(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let damaged =
            |error| exec_datafusion_err!("a vector's layout is damaged ({error}); make the vector again");
        let Versioned { version } = serde_json::from_str(text).map_err(damaged)?;
        if version > FORMAT_VERSION {
            return exec_err!(
                "a vector has format version {version}, and this ctrsql reads up to {FORMAT_VERSION}; upgrade ctrsql"
            );
        }
        serde_json::from_str(text).map_err(damaged)
    }

    /// Every column that the vector was made from.
    pub fn columns(&self) -> Vec<&str> {
        match &self.recipe {
            Recipe::HashFeatures { columns, .. } => columns.keys().map(String::as_str).collect(),
            Recipe::OneHot { columns, .. } | Recipe::Vector { columns } => {
                columns.iter().map(String::as_str).collect()
            }
            Recipe::SparseVector => Vec::new(),
            Recipe::VectorConcat { parts } => parts.iter().flat_map(Self::columns).collect(),
            Recipe::Prepared { input, .. } => input.columns(),
        }
    }

    /// Whether every feature has a name, as columns of numbers do and hashed or one-hot features do not.
    pub fn is_dense(&self) -> bool {
        self.names().len() == self.size as usize
    }

    /// The features whose names the layout knows, by index.
    pub fn names(&self) -> BTreeMap<u32, &str> {
        match &self.recipe {
            Recipe::Vector { columns } => (0..).zip(columns.iter().map(String::as_str)).collect(),
            Recipe::VectorConcat { parts } => {
                let (mut names, mut offset) = (BTreeMap::new(), 0u32);
                for part in parts {
                    names.extend(
                        part.names().into_iter().map(|(index, name)| (offset.saturating_add(index), name)),
                    );
                    offset = offset.saturating_add(part.size);
                }
                names
            }
            Recipe::Prepared { input, added, .. } => {
                let kept = self.size.saturating_sub(added.len() as u32);
                let mut names = input.names();
                names.retain(|&index, _| index < kept);
                names.extend((kept..self.size).zip(added.iter().map(String::as_str)));
                names
            }
            _ => BTreeMap::new(),
        }
    }

    fn maker(&self) -> &str {
        match &self.recipe {
            Recipe::HashFeatures { .. } => "hash_features",
            Recipe::OneHot { .. } => "one_hot",
            Recipe::Vector { .. } => "vector",
            Recipe::SparseVector => "sparse_vector",
            Recipe::VectorConcat { .. } => "vector_concat",
            Recipe::Prepared { step, .. } => step,
        }
    }

    /// Says how `given` differs from this layout, as a sentence about "the vectors".
    pub fn difference(&self, given: &Self) -> Option<String> {
        use Recipe::*;
        let (size, given_size) = (self.size, given.size);
        let recipe = match (&self.recipe, &given.recipe) {
            (HashFeatures { .. }, HashFeatures { .. }) if size != given_size => {
                Some(format!("have {given_size} buckets, not {size}; use {{buckets: {size}}}"))
            }
            (HashFeatures { columns, cross }, HashFeatures { columns: given_columns, cross: given_cross }) => {
                column_difference(&self.columns(), &given.columns())
                    .or_else(|| role_difference(columns, given_columns))
                    .or_else(|| cross_difference(cross, given_cross))
            }
            (OneHot { encoder, .. }, OneHot { encoder: given_encoder, .. }) => (encoder != given_encoder).then(|| {
                format!(
                    "come from another encoder ({given_encoder} with {given_size} features, not {encoder} with {size}); \
                     use the same encoder throughout"
                )
            }),
            (Vector { columns }, Vector { columns: given_columns }) => ordered_difference(columns, given_columns),
            (SparseVector, SparseVector) => None,
            (VectorConcat { parts }, VectorConcat { parts: given_parts }) if parts.len() != given_parts.len() => {
                Some(format!("join {} parts, not {}; give vector_concat the same parts", given_parts.len(), parts.len()))
            }
            (VectorConcat { parts }, VectorConcat { parts: given_parts }) => {
                parts.iter().zip(given_parts).enumerate().find_map(|(place, (part, given_part))| {
                    Some(format!("differ in part {}, where they {}", place + 1, part.difference(given_part)?))
                })
            }
            (Prepared { step, fitted, input, .. }, Prepared { fitted: given_fitted, input: given_input, .. })
                if step == given.maker() =>
            {
                let before = input.difference(given_input).map(|difference| format!("went into {step} as ones that {difference}"));
                before.or_else(|| {
                    (fitted != given_fitted).then(|| {
                        format!("come from another {step} ({given_fitted}, not {fitted}); store one in a table, and use it throughout")
                    })
                })
            }
            _ => Some(format!("come from {}, not {}; make them with {1}", given.maker(), self.maker())),
        };
        recipe.or_else(|| {
            (size != given_size).then(|| format!("have size {given_size}, not {size}; give them size {size}"))
        })
    }
}

fn column_difference(expected: &[&str], given: &[&str]) -> Option<String> {
    let missing: Vec<_> = expected.iter().copied().filter(|name| !given.contains(name)).collect();
    let extra: Vec<_> = given.iter().copied().filter(|name| !expected.contains(name)).collect();
    for name in &missing {
        if let Some(respelt) = extra.iter().find(|other| other.to_lowercase() == name.to_lowercase()) {
            return Some(format!(
                "spell column {name} as {respelt}, which hashes differently; rename it to {name}"
            ));
        }
    }
    match (missing.join(", "), extra.join(", ")) {
        (missing, extra) if missing.is_empty() && extra.is_empty() => None,
        (missing, extra) if extra.is_empty() => {
            Some(format!("lack column {missing}; add it to the column list"))
        }
        (missing, extra) if missing.is_empty() => Some(format!("have the extra column {extra}; exclude it")),
        (missing, extra) => {
            Some(format!("lack column {missing} and have the extra column {extra}; list the same columns"))
        }
    }
}

fn ordered_difference(expected: &[String], given: &[String]) -> Option<String> {
    let lower = |names: &[String]| names.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>();
    (lower(expected) != lower(given)).then(|| {
        format!(
            "hold the columns ({}), not ({}); list the same columns in the same order",
            given.join(", "),
            expected.join(", ")
        )
    })
}

fn role_difference(expected: &BTreeMap<String, Role>, given: &BTreeMap<String, Role>) -> Option<String> {
    expected.iter().zip(given.values()).find_map(|((name, &role), &given_role)| {
        let fits = role == given_role || role == Role::Empty || given_role == Role::Empty;
        (!fits).then(|| {
            format!("hold column {name} as {given_role}, not as {role}; use the same `numbers` option, or cast the column")
        })
    })
}

fn cross_difference(expected: &[Vec<String>], given: &[Vec<String>]) -> Option<String> {
    let only_in = |these: &[Vec<String>], those: &[Vec<String>]| {
        these.iter().find(|cross| those.binary_search(cross).is_err()).map(|cross| cross.join("^"))
    };
    let lacking = only_in(expected, given).map(|cross| format!("lack the cross {cross}"));
    let difference =
        lacking.or_else(|| only_in(given, expected).map(|cross| format!("have the extra cross {cross}")))?;
    Some(format!("{difference}; use the same `cross` option"))
}
