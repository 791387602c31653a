//! The name of each index of a model's vectors, as far as its layout and pipeline know it.

use std::ops::Range;

use ctrsql_learn::murmur;
use ctrsql_learn::roles::Quantity;
use ctrsql_learn::trees::{self, Ensemble};
use foldhash::HashMap;

use super::auto_columns::{AutoColumn, ColumnRole, Input};
use super::encoder::{Encoder, Group};
use super::layout::{Layout, Recipe, Role};
use super::pipeline::{Decoded, Stage, stage_for};
use super::prepared::IMPUTE;

/// What a feature's values are.
#[derive(Clone, Copy)]
pub enum Unit<'a> {
    Number,
    /// 1 for a row that has the level, and 0 for any other.
    Indicator,
    /// A column of `auto_features`, squeezed into (0, 1), with 0 for a missing value.
    Squeezed {
        quantity: &'a Quantity,
        has_missing: bool,
    },
}

enum Names<'a> {
    /// One for each index.
    Listed(&'a [String]),
    /// Those of the hashed columns of values, by offset.
    Hashed(HashMap<u32, String>),
    OneHot(&'a Encoder, &'a Group),
    Auto(&'a AutoColumn),
    Cross(String),
}

/// A range of indices that are named in one way.
struct Segment<'a> {
    indices: Range<u64>,
    names: Names<'a>,
    is_rescaled: bool,
}

/// The features of one column, or of one cross.
pub struct Field {
    pub indices: Range<u64>,
    pub role: ColumnRole,
    /// Whether a row has at most one level here, which is then its last feature.
    pub is_one_level: bool,
}

pub struct FeatureNames<'a>(Vec<Segment<'a>>);

impl<'a> FeatureNames<'a> {
    pub fn new(layout: &'a Layout, stages: &'a [Stage]) -> Self {
        let mut names = Self(Vec::new());
        names.add(layout, stages, 0, false);
        names
    }

    fn add(&mut self, layout: &'a Layout, stages: &'a [Stage], mut start: u64, is_rescaled: bool) {
        let mut push = |offsets: Range<u64>, names| {
            self.0.push(Segment { indices: start + offsets.start..start + offsets.end, names, is_rescaled });
        };
        let size = u64::from(layout.size);
        match &layout.recipe {
            Recipe::SparseVector => {}
            Recipe::Vector { columns } => push(0..size, Names::Listed(columns)),
            Recipe::HashFeatures { columns, .. } => {
                let mut names = HashMap::<u32, String>::default();
                for (column, _) in columns.iter().filter(|(_, role)| **role == Role::Value) {
                    let name = names.entry(murmur::text_bucket(column, layout.size)).or_default();
                    *name += &format!("{}{column}", if name.is_empty() { "" } else { " + " });
                }
                push(0..size, Names::Hashed(names));
            }
            Recipe::OneHot { .. } => {
                let Some(Decoded::OneHot(encoder)) = stage_for(stages, layout) else { return };
                for group in &encoder.groups {
                    let first = u64::from(group.first_index);
                    push(
                        first..first + u64::from(group.kept) + u64::from(group.has_other),
                        Names::OneHot(encoder, group),
                    );
                }
            }
            Recipe::AutoFeatures(auto) => {
                let crosses = auto.crosses.iter().map(|cross| Names::Cross(auto.cross_name(cross)));
                for (names, ends) in
                    auto.columns.iter().map(Names::Auto).chain(crosses).zip(auto.starts().windows(2))
                {
                    push(ends[0]..ends[1], names);
                }
            }
            Recipe::VectorConcat { parts } => {
                for part in parts {
                    self.add(part, stages, start, is_rescaled);
                    start += u64::from(part.size);
                }
            }
            Recipe::Prepared { step, input, added, .. } => {
                let kept = size.saturating_sub(added.len() as u64);
                if kept > 0 {
                    self.add(input, stages, start, is_rescaled || step != IMPUTE.kind);
                }
                self.0.push(Segment {
                    indices: start + kept..start + size,
                    names: Names::Listed(added),
                    is_rescaled,
                });
            }
        }
    }

    fn find(&self, index: u32) -> Option<(&Segment<'a>, u64)> {
        let index = u64::from(index);
        let segment = self.0.get(self.0.partition_point(|segment| segment.indices.end <= index))?;
        segment.indices.contains(&index).then(|| (segment, index - segment.indices.start))
    }

    pub fn name(&self, index: u32) -> Option<String> {
        let (segment, offset) = self.find(index)?;
        Some(match &segment.names {
            Names::Listed(names) => names.get(offset as usize)?.clone(),
            Names::Hashed(names) => names.get(&(offset as u32))?.clone(),
            Names::OneHot(_, group) if group.is_value => group.name.clone(),
            Names::OneHot(_, group) if offset == u64::from(group.kept) => format!("{}=(other)", group.name),
            Names::OneHot(encoder, group) => {
                let level = encoder.levels.text(group.first_level + offset as usize);
                format!("{}={}", group.name, String::from_utf8_lossy(level))
            }
            Names::Auto(column) => column.feature_name(offset),
            Names::Cross(name) => format!("{name}=(bucket {offset})"),
        })
    }

    pub fn unit(&self, index: u32) -> Unit<'a> {
        let Some((segment, offset)) = self.find(index).filter(|(segment, _)| !segment.is_rescaled) else {
            return Unit::Number;
        };
        match segment.names {
            Names::Auto(column @ AutoColumn { quantity: Some(quantity), .. })
                if offset == column.offsets().value =>
            {
                Unit::Squeezed { quantity, has_missing: column.has_missing || column.allows_words }
            }
            Names::Auto(column) if column.input == Input::ValuedElements => Unit::Number,
            Names::OneHot(encoder, group)
                if group.parts.iter().any(|&part| encoder.spec.columns[part].1 == Role::Value) =>
            {
                Unit::Number
            }
            Names::Auto(_) | Names::OneHot(..) | Names::Cross(_) => Unit::Indicator,
            Names::Listed(_) | Names::Hashed(_) => Unit::Number,
        }
    }

    /// `None` for a feature that is a column by itself, and for a hashed one.
    pub fn field(&self, index: u32) -> Option<Field> {
        let (segment, _) = self.find(index)?;
        let (role, is_one_level) = match &segment.names {
            Names::Listed(_) | Names::Hashed(_) => return None,
            Names::OneHot(..) => (ColumnRole::Category, false),
            Names::Auto(column) => (column.role, true),
            Names::Cross(_) => (ColumnRole::Number, true),
        };
        Some(Field { indices: segment.indices.clone(), role, is_one_level })
    }

    /// The names of the columns behind one of the trees' inputs. An unnamed one goes by its most frequent level.
    pub fn sources(&self, ensemble: &Ensemble, input: trees::Input) -> Vec<String> {
        let name = |&category: &u32| {
            let index = ensemble.levels_of(category)[0];
            // A time's hour and weekday are categories of their own.
            let part = self.name(index).zip(self.column(index)).map(|(level, column)| {
                let rest = level.strip_prefix(&column).and_then(|rest| rest.split('=').next());
                column.clone() + rest.unwrap_or_default()
            });
            part.unwrap_or_else(|| format!("field of features[{index}]"))
        };
        ensemble.categories.sources(&input).iter().map(name).collect()
    }

    /// The name of the feature's [`Field`].
    pub fn column(&self, index: u32) -> Option<String> {
        match &self.find(index)?.0.names {
            Names::Listed(_) | Names::Hashed(_) => None,
            Names::OneHot(_, group) => Some(group.name.clone()),
            Names::Auto(column) => Some(column.name()),
            Names::Cross(name) => Some(name.clone()),
        }
    }
}
