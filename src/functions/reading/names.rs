//! The option `names`, with its ranges such as `I1..I13`.

use datafusion::common::{Result, plan_datafusion_err};
use foldhash::HashSet;

use crate::functions::support::options::{Options, Setting};
use crate::read::MAX_COLUMNS;

/// `None` where the option is absent or NULL.
pub fn column_names(function: &str, options: &Options) -> Result<Option<Vec<String>>> {
    let given = options.read("names", "a list of text such as ['a', 'b']", listed_names)?;
    let expanded = given.map(|names| expand_names(&names)).transpose();
    expanded.map_err(|problem| plan_datafusion_err!("{function}: option 'names' {problem}"))
}

fn expand_names(given: &[String]) -> Result<Vec<String>, String> {
    let mut names = Vec::new();
    for name in given {
        let room = MAX_COLUMNS + 1 - names.len();
        match name.split_once("..").and_then(|(first, last)| numbered(first).zip(numbered(last))) {
            Some(((stem, first, digits), (last_stem, last, _))) => {
                if (stem != last_stem && !last_stem.is_empty()) || first > last {
                    return Err(format!(
                        "has the range '{name}'; it must count up under one stem, as 'I1..I13' does"
                    ));
                }
                names.extend((first..=last).take(room).map(|number| format!("{stem}{number:0digits$}")));
            }
            None => names.push(name.clone()),
        }
        if names.len() > MAX_COLUMNS {
            return Err(format!("has over {MAX_COLUMNS} names, which is the limit"));
        }
    }
    let mut seen = HashSet::default();
    match names.iter().find(|name| name.trim().is_empty() || !seen.insert(*name)) {
        Some(name) if name.trim().is_empty() => Err("has an empty name; name every column".to_owned()),
        Some(name) => Err(format!("has '{name}' twice; give each column its own name")),
        None if names.is_empty() => Err("is empty; name every column, or leave it out".to_owned()),
        None => Ok(names),
    }
}

/// Splits `I01` into its stem, its number and that number's count of digits.
fn numbered(name: &str) -> Option<(&str, u64, usize)> {
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let digits = Some(&name[stem.len()..]).filter(|digits| digits.len() <= 20)?;
    Some((stem, digits.parse().ok()?, digits.len()))
}

/// One text lists its names between commas, so that a variable can hold them.
fn listed_names(value: &Setting) -> Option<Vec<String>> {
    let split = |text: &str| text.split(',').map(|name| name.trim().to_owned()).collect();
    value.as_text().map(split).or_else(|| value.as_texts())
}
