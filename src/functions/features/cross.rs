//! The `cross` option, and the features of columns taken together.

use datafusion::common::{Result, exec_err, plan_err};

use super::column::{FeatureColumn, Items};
use super::texts::TextsBuilder;
use crate::functions::support::column_list::find_name;
use crate::functions::support::doc::{OptionDoc, option};
use crate::functions::support::options::{Options, Setting, nearest};

pub const CROSS: OptionDoc = option(
    "cross",
    "",
    "adds interactions: `[['C14', 'C15'], ['C1', 'C20']]`, or `'all'` for every pair; at most 5,000",
);

const MAX_CROSSES: usize = 5_000;
/// Crossed lists multiply, so a batch may give only this many features for one cross.
const MAX_ITEMS: usize = 1 << 24;

/// Whether the options ask for every pair of columns.
pub fn is_all(options: &Options) -> bool {
    options.get("cross").and_then(Setting::as_text).is_some_and(|text| text.eq_ignore_ascii_case("all"))
}

/// Each cross as positions among `names`. The parts of a cross, and the crosses, are in name order.
pub fn parse(options: &Options, names: &[&str]) -> Result<Vec<Vec<usize>>> {
    let too_many = |count: usize| {
        plan_err!("{count} crosses are past the limit of {MAX_CROSSES}; list the ones that you need")
    };
    let mut crosses: Vec<Vec<usize>> = Vec::new();
    if is_all(options) {
        let pairs = names.len() * names.len().saturating_sub(1) / 2;
        if pairs > MAX_CROSSES {
            return too_many(pairs);
        }
        crosses.extend((0..names.len()).flat_map(|a| (0..a).map(move |b| vec![a, b])));
    } else {
        let rule = "'all' or lists of two or more columns, such as [['C14', 'C15']]";
        let listed = options.read("cross", rule, |value| match value {
            Setting::List(lists) => {
                lists.iter().map(|list| list.as_texts().filter(|parts| parts.len() >= 2)).collect()
            }
            _ => None::<Vec<_>>,
        })?;
        let listed = listed.unwrap_or_default();
        if listed.len() > MAX_CROSSES {
            return too_many(listed.len());
        }
        for parts in listed {
            crosses.push(parts.iter().map(|part| find_part(names, part)).collect::<Result<_>>()?);
        }
    }
    for parts in &mut crosses {
        parts.sort_by_key(|&part| names[part]);
    }
    crosses.sort_by_cached_key(|parts| parts.iter().map(|&part| names[part]).collect::<Vec<_>>());
    crosses.dedup();
    Ok(crosses)
}

fn find_part(names: &[&str], part: &str) -> Result<usize> {
    match find_name(names.iter().copied(), part)? {
        Some(position) => Ok(position),
        None => plan_err!(
            "cross names '{part}', which is not in the column list; add it there, or did you mean '{}'?",
            nearest(part, names.iter().copied()).unwrap_or_default()
        ),
    }
}

/// How the text of a crossed item is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    /// The whole feature, as it is hashed: `C14=15706^C15=320`.
    Feature,
    /// The levels alone, as an encoder lists them: `15706^320`, with `^` and `\` escaped inside one.
    Levels,
}

fn crossed(parts: &[&FeatureColumn], rows: usize, spelling: Spelling) -> Result<FeatureColumn> {
    let name = parts.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join("^");
    let has_values = parts.iter().any(|part| part.values.is_some());
    let (mut texts, mut values, mut spans) =
        (TextsBuilder::with_capacity(rows), Vec::new(), Vec::with_capacity(rows));
    let mut choices: Vec<Vec<usize>> = vec![Vec::new(); parts.len()];
    let (mut text, mut count) = (Vec::new(), 0usize);
    for row in 0..rows {
        let mut combinations = 1usize;
        for (part, items) in parts.iter().zip(&mut choices) {
            items.clear();
            items.extend(part.items.of_row(row));
            combinations = combinations.saturating_mul(items.len());
        }
        if count.saturating_add(combinations) > MAX_ITEMS {
            return exec_err!(
                "the cross {name} gives over {MAX_ITEMS} features in one batch; cross shorter lists"
            );
        }
        for mut combination in 0..combinations {
            let mut value = 1.0;
            text.clear();
            for (position, (part, items)) in parts.iter().zip(&choices).enumerate() {
                let item = if items.len() == 1 { items[0] } else { take_digit(&mut combination, items) };
                text.extend((position > 0).then_some(b'^'));
                write_part(&mut text, part, item, spelling);
                value *= part.values.as_ref().map_or(1.0, |values| values[item]);
            }
            texts.push(&text);
            values.extend(has_values.then_some(value));
        }
        spans.push(count..count + combinations);
        count += combinations;
    }
    let spans = (!spans.iter().all(|span| span.len() == 1)).then_some(spans);
    let values = has_values.then(|| values.into());
    Ok(FeatureColumn { name, items: Items { spans, nulls: None }, texts: Some(texts.finish()?), values })
}

/// Reads `combination` as a number with one digit for each part.
fn take_digit(combination: &mut usize, items: &[usize]) -> usize {
    let item = items[*combination % items.len()];
    *combination /= items.len();
    item
}

fn write_part(text: &mut Vec<u8>, part: &FeatureColumn, item: usize, spelling: Spelling) {
    let level = part.texts.as_ref().map(|texts| texts.get(item).bytes());
    if spelling == Spelling::Feature {
        text.extend_from_slice(part.name.as_bytes());
        if let Some(level) = level {
            text.push(b'=');
            text.extend_from_slice(level);
        }
        return;
    }
    for &byte in level.unwrap_or_default() {
        text.extend(matches!(byte, b'^' | b'\\').then_some(b'\\'));
        text.push(byte);
    }
}

/// Calls `visit` with the one column that `parts` names, or with the cross of several.
pub fn with_group<T>(
    columns: &[FeatureColumn],
    parts: &[usize],
    rows: usize,
    spelling: Spelling,
    visit: impl FnOnce(&FeatureColumn) -> Result<T>,
) -> Result<T> {
    match parts {
        [alone] => visit(&columns[*alone]),
        _ => visit(&crossed(&parts.iter().map(|&part| &columns[part]).collect::<Vec<_>>(), rows, spelling)?),
    }
}
