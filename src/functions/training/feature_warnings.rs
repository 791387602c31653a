//! Warns, by column name, of features that would make a model silently bad.

use std::collections::BTreeSet;

use ctrsql_learn::learner::Task;
use ctrsql_learn::murmur;
use ctrsql_learn::rows::RowStore;
use ctrsql_learn::screening::{
    MIN_ROWS, columns_in_rare_class_only, entry_counts_separate_classes, find_codes, leaking_features,
};
use datafusion::common::Result;

use crate::error::sql_error;
use crate::functions::support::column_indices::recall;
use crate::values::{FeatureNames, Layout, Recipe, Role};

/// The most names that one warning lists.
const MAX_NAMES: usize = 20;

/// A column of a hashed or one-hot vector.
struct Column {
    name: String,
    /// Some of its indices, in order.
    examples: Vec<u32>,
    /// `None` where the vectors were not made in this process.
    has_gaps: Option<bool>,
    is_hashed_value: bool,
}

/// `rows` must be sealed, and hold the vectors' own indices.
pub fn feature_warnings(rows: &RowStore, task: Task, layout: &Layout) -> Result<Vec<String>> {
    // Both tests compare mean labels, which many classes do not have.
    if rows.totals().rows < MIN_ROWS || task == Task::Multiclass {
        return Ok(Vec::new());
    }
    let columns = encoded_columns(layout, 0);
    let leak = (task == Task::Classification).then(|| leak_warning(rows, layout, &columns));
    let leak = leak.transpose().map_err(sql_error)?.flatten();
    Ok(leak.into_iter().chain(code_warning(rows, task, &columns).map_err(sql_error)?).collect())
}

fn encoded_columns(layout: &Layout, offset: u32) -> Vec<Column> {
    let roles = match &layout.recipe {
        Recipe::HashFeatures { columns, .. } => Some(columns),
        Recipe::OneHot { .. } => None,
        Recipe::VectorConcat { parts } => {
            let offsets = parts
                .iter()
                .scan(offset, |next, part| Some(std::mem::replace(next, next.saturating_add(part.size))));
            return parts
                .iter()
                .zip(offsets)
                .flat_map(|(part, offset)| encoded_columns(part, offset))
                .collect();
        }
        Recipe::Prepared { input, added, .. }
            if layout.size as usize == input.size as usize + added.len() =>
        {
            return encoded_columns(input, offset);
        }
        _ => return Vec::new(),
    };
    let recalled = recall(layout).unwrap_or_default();
    let column = |name: &str| {
        let known = recalled
            .binary_search_by(|column| column.name.as_str().cmp(name))
            .ok()
            .map(|found| &recalled[found]);
        let is_hashed_value = roles.is_some_and(|roles| roles.get(name) == Some(&Role::Value));
        let indices: BTreeSet<u32> = match is_hashed_value {
            true => [murmur::text_bucket(name, layout.size.max(1))].into(),
            false => known.iter().flat_map(|known| &known.examples).copied().collect(),
        };
        Column {
            name: name.to_owned(),
            examples: indices.into_iter().map(|index| offset.saturating_add(index)).collect(),
            has_gaps: known.map(|known| known.has_gaps),
            is_hashed_value,
        }
    };
    layout.columns().into_iter().map(column).collect()
}

fn leak_warning(
    rows: &RowStore,
    layout: &Layout,
    columns: &[Column],
) -> ctrsql_learn::Result<Option<String>> {
    const HINT: &str = "check that the label is not among the features, and leave out any column that is \
        not known when a prediction is made";
    let features = leaking_features(rows)?;
    let mut names = BTreeSet::new();
    if !features.is_empty() {
        let known = FeatureNames::new(layout, &[]);
        names.extend(features.iter().filter_map(|&index| known.column(index).or_else(|| known.name(index))));
        let has_one =
            |column: &&Column| features.iter().any(|index| column.examples.binary_search(index).is_ok());
        names.extend(columns.iter().filter(has_one).map(|column| column.name.clone()));
    }
    let with_gaps: Vec<&Column> =
        columns.iter().filter(|column| column.has_gaps != Some(false) && !column.is_hashed_value).collect();
    let examples: Vec<&[u32]> = with_gaps.iter().map(|column| &column.examples[..]).collect();
    names.extend(
        columns_in_rare_class_only(rows, &examples)?.into_iter().map(|found| with_gaps[found].name.clone()),
    );
    if !names.is_empty() {
        let subject = if names.len() == 1 { "the column" } else { "each of the columns" };
        let names = list(names.iter().map(String::as_str));
        return Ok(Some(format!(
            "{subject} {names} gives the label away, by its value or by being present; {HINT}"
        )));
    }
    let one_of = |columns: &[&Column]| {
        let subject = if columns.len() == 1 { "the column" } else { "one of the columns" };
        format!("{subject} {}", list(columns.iter().map(|column| column.name.as_str())))
    };
    if !with_gaps.is_empty() && entry_counts_separate_classes(rows)? {
        return Ok(Some(format!(
            "{} gives the label away, by being present for one class only; {HINT}",
            one_of(&with_gaps)
        )));
    }
    let levels: Vec<&Column> = columns.iter().filter(|column| !column.is_hashed_value).collect();
    let source = if levels.is_empty() { String::new() } else { format!(", from {},", one_of(&levels)) };
    Ok(features
        .first()
        .map(|index| format!("the feature at index {index}{source} gives the label away; {HINT}")))
}

fn code_warning(rows: &RowStore, task: Task, columns: &[Column]) -> ctrsql_learn::Result<Option<String>> {
    let values = || columns.iter().filter(|column| column.is_hashed_value);
    let codes = find_codes(rows, task, &values().map(|column| column.examples[0]).collect::<Vec<_>>())?;
    let names =
        || values().filter(|column| codes.contains(&column.examples[0])).map(|column| column.name.as_str());
    Ok(names().next().map(|first| {
        format!(
            "hash_features took the whole numbers in {} as quantities, but they act as codes: close values have \
             unrelated labels; use {{numbers: 'category'}}, or cast just the codes to text, as in {first}::VARCHAR",
            list(names())
        )
    }))
}

fn list<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<&str> = names.collect();
    match names.split_at_checked(MAX_NAMES) {
        Some((shown, rest @ [_, ..])) => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => names.join(", "),
    }
}
