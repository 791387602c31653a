//! The fields of a vector, as its layout gives them.

use ctrsql_learn::fields::FeatureKind::{self, Bin, Element, Level, Number};
use ctrsql_learn::fields::Fields;

use super::auto_columns::{AutoColumn, ColumnRole};
use super::layout::{Layout, Recipe};
use super::prepared::IMPUTE;

impl Layout {
    /// `None` if some indices are hashed or bare, or come from a `one_hot` that did not record its groups.
    pub fn fields(&self) -> Option<Fields> {
        let mut fields = Fields::default();
        add(&mut fields, self, false)?;
        (fields.size() == self.size).then_some(fields)
    }
}

fn add(fields: &mut Fields, layout: &Layout, is_rescaled: bool) -> Option<()> {
    let mut push = |parts: &[(FeatureKind, u32)]| {
        let rescaled = |&(kind, length)| (if is_rescaled && kind != Number { Element } else { kind }, length);
        fields.push(&parts.iter().map(rescaled).collect::<Vec<_>>());
    };
    match &layout.recipe {
        Recipe::HashFeatures { .. } | Recipe::SparseVector => return None,
        Recipe::OneHot { groups, .. } if groups.is_empty() => return None,
        Recipe::OneHot { groups, .. } => groups.iter().for_each(|&group| push(&[group])),
        Recipe::Vector { columns } => columns.iter().for_each(|_| push(&[(Number, 1)])),
        Recipe::AutoFeatures(auto) => {
            auto.used().for_each(|column| add_column(column, &mut push));
            auto.crosses.iter().for_each(|cross| push(&[(Level, cross.buckets)]));
        }
        Recipe::VectorConcat { parts } => parts.iter().try_for_each(|part| add(fields, part, is_rescaled))?,
        Recipe::Prepared { step, input, added, .. } => {
            if layout.size as usize > added.len() {
                add(fields, input, is_rescaled || step != IMPUTE.kind)?;
            }
            added.iter().for_each(|_| fields.push(&[(Number, 1)]));
        }
    }
    Some(())
}

/// A column is one field, but a time's weekday and hour are one each.
fn add_column(column: &AutoColumn, push: &mut impl FnMut(&[(FeatureKind, u32)])) {
    let at = column.offsets();
    let [value, bins, weekdays, hours, levels] = [
        at.bins - at.value,
        at.weekdays - at.bins,
        at.hours - at.weekdays,
        at.levels - at.hours,
        at.end - at.levels,
    ]
    .map(|length| length as u32);
    let level = if matches!(column.role, ColumnRole::List | ColumnRole::Text) { Element } else { Level };
    let missing = if value > 0 && levels == 0 { Bin } else { level };
    let first = [(missing, 1), (Number, value), (Bin, bins), (Level, weekdays)];
    let second = [(Level, hours), (level, levels)];
    if weekdays > 0 && hours > 0 {
        push(&first);
        push(&second);
    } else {
        push(&[&first[..], &second[..]].concat());
    }
}
