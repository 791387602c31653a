//! What a vector's indices mean, and how two such meanings differ.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use ctrsql_learn::fields::FeatureKind;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use serde::{Deserialize, Serialize};

use super::auto_columns::AutoColumns;
use super::sources::{Sources, is_default};

const FORMAT_VERSION: u32 = 1;

/// How a column became features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Value,
    Category,
    Bin,
    /// A float or decimal as a category, spelt as Spark spells it.
    SparkCategory,
    /// A map, or any other nested column but a plain list of text or integers, whose values are all levels.
    Elements,
    /// The same, but its numbers are values.
    ValuedElements,
    /// An untyped NULL, which fits any role.
    Empty,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Value => "a value",
            Self::Category => "a category",
            Self::Bin => "a log bin",
            Self::SparkCategory => "a category in Spark's spelling",
            Self::Elements => "elements that are categories",
            Self::ValuedElements => "elements with values",
            Self::Empty => "empty",
        })
    }
}

/// The function that made a vector, with all that decides its indices.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
        /// The kind and the number of the features of each column and then each cross. Older vectors have none.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        groups: Vec<(FeatureKind, u32)>,
    },
    Vector {
        columns: Vec<String>,
    },
    AutoFeatures(AutoColumns),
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    version: u32,
    pub size: u32,
    pub recipe: Recipe,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sources: Sources,
}

impl Layout {
    pub fn new(size: u32, recipe: Recipe) -> Self {
        Self { version: FORMAT_VERSION, size, recipe, sources: Sources::default() }
    }

    pub fn with_sources(self, sources: Sources) -> Self {
        Self { sources, ..self }
    }

    /// The layouts of the vectors that went into this one.
    pub fn inputs(&self) -> &[Self] {
        match &self.recipe {
            Recipe::VectorConcat { parts } => parts,
            Recipe::Prepared { input, .. } => std::slice::from_ref(input),
            _ => &[],
        }
    }

    /// This layout and all those within it, outermost first.
    pub fn steps(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.inputs().iter().flat_map(Self::steps)).collect()
    }

    /// The same indices, with no record of the expressions behind them.
    pub fn without_sources(&self) -> Self {
        let recipe = match &self.recipe {
            Recipe::VectorConcat { parts } => {
                Recipe::VectorConcat { parts: parts.iter().map(Self::without_sources).collect() }
            }
            Recipe::Prepared { step, fitted, input, added } => {
                let (step, fitted, added) = (step.clone(), fitted.clone(), added.clone());
                Recipe::Prepared { step, fitted, input: Box::new(input.without_sources()), added }
            }
            other => other.clone(),
        };
        Self::new(self.size, recipe)
    }

    /// The layout of a model that is trained on vectors of both layouts, which have no [`Self::difference`].
    pub fn shared_with(self: &Arc<Self>, other: &Arc<Self>) -> Arc<Self> {
        let sources = |layout: &'_ Self| {
            layout.steps().into_iter().map(|step| step.sources.clone()).collect::<Vec<_>>()
        };
        if Arc::ptr_eq(self, other) || self.sources.mixed || sources(self) == sources(other) {
            return Arc::clone(self);
        }
        Arc::new(self.without_sources().with_sources(Sources { mixed: true, ..Sources::default() }))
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
        let layout: Self = serde_json::from_str(text).map_err(damaged)?;
        let is_sound = |step: &Self| match &step.recipe {
            Recipe::HashFeatures { .. } => i32::try_from(step.size).is_ok_and(|size| size > 0),
            Recipe::AutoFeatures(auto) => auto.is_sound(step.size),
            _ => true,
        };
        if !layout.steps().into_iter().all(is_sound) {
            return exec_err!("a vector's layout is damaged (its sizes do not agree); make the vector again");
        }
        Ok(layout)
    }

    /// Every column that the vector was made from.
    pub fn columns(&self) -> Vec<&str> {
        match &self.recipe {
            Recipe::HashFeatures { columns, .. } => columns.keys().map(String::as_str).collect(),
            Recipe::OneHot { columns, .. } | Recipe::Vector { columns } => {
                columns.iter().map(String::as_str).collect()
            }
            Recipe::AutoFeatures(auto) => auto.used().map(|column| column.column.as_str()).collect(),
            Recipe::SparseVector => Vec::new(),
            Recipe::VectorConcat { parts } => parts.iter().flat_map(Self::columns).collect(),
            Recipe::Prepared { input, .. } => input.columns(),
        }
    }

    /// Whether every feature has a name, as columns of numbers do and hashed or one-hot features do not.
    pub fn is_dense(&self) -> bool {
        self.names().len() == self.size as usize
    }

    /// The features that are columns of numbers, by index. [`FeatureNames`](super::FeatureNames) names levels too.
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

    /// The function that made the vector.
    pub fn maker(&self) -> &str {
        match &self.recipe {
            Recipe::HashFeatures { .. } => "hash_features",
            Recipe::OneHot { .. } => "one_hot",
            Recipe::Vector { .. } => "vector",
            Recipe::AutoFeatures(_) => "auto_features",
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
            (AutoFeatures(auto), AutoFeatures(given_auto)) => (auto != given_auto).then(|| {
                "come from another auto_features_fit; use the same encoder throughout, or pass the raw columns".to_owned()
            }),
            (SparseVector, SparseVector) => None,
            (VectorConcat { parts }, VectorConcat { parts: given_parts }) if parts.len() != given_parts.len() => {
                Some(format!("join {} parts, not {}; give vector_concat the same parts", given_parts.len(), parts.len()))
            }
            (VectorConcat { parts }, VectorConcat { parts: given_parts }) => {
                parts.iter().zip(given_parts).enumerate().find_map(|(position, (part, given_part))| {
                    Some(format!("differ in part {}, where they {}", position + 1, part.difference(given_part)?))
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
            let option = if [role, given_role].contains(&Role::SparkCategory) { "float_spelling" } else { "numbers" };
            format!("hold column {name} as {given_role}, not as {role}; use the same `{option}` option, or cast the column")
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
