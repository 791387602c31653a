//! Matches a name against known names in any letter case, and suggests the nearest.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::Ident;

use super::syntax::error_at;

pub fn same_name(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        a.eq_ignore_ascii_case(b)
    } else {
        a.to_lowercase() == b.to_lowercase()
    }
}

/// The name among `known` that `written` stands for: itself, or else the only one in another case.
pub fn spelling<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Result<Option<&'a str>> {
    let mut matches: Vec<_> = known.into_iter().filter(|name| same_name(name, written)).collect();
    if let Some(exact) = matches.iter().find(|name| **name == written) {
        return Ok(Some(exact));
    }
    matches.sort_unstable();
    matches.dedup();
    if matches.len() > 1 {
        return plan_err!(
            "{written} could be {}, which differ only in case; spell it exactly",
            matches.join(" or ")
        );
    }
    Ok(matches.pop())
}

/// Changes `name` to its spelling among `known`, and says whether it was there.
pub fn respell<'a>(name: &mut Ident, known: impl IntoIterator<Item = &'a str>) -> Result<bool> {
    let found =
        spelling(&name.value, known).map_err(|error| error_at(name.span, error.message().into_owned()))?;
    Ok(found.map(|found| found.clone_into(&mut name.value)).is_some())
}

/// The end of a message about an unknown name: the nearest known one, if any is near.
pub fn suggestion<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    /// The comparison takes quadratic time.
    const LONGEST_COMPARED: usize = 200;
    /// The Jaro-Winkler similarity of a likely typing mistake; unrelated names score about 0.5.
    const MIN_SIMILARITY: f64 = 0.8;
    let is_near =
        |name: &&str| strsim::jaro_winkler(&written.to_lowercase(), &name.to_lowercase()) > MIN_SIMILARITY;
    let known: Vec<_> = known.into_iter().filter(|_| written.len() <= LONGEST_COMPARED).collect();
    // That similarity is low for a short name with one slip, and any two letters are one slip apart.
    let one_slip = || known.iter().copied().find(|name| written.len() > 2 && misspelt(written, name));
    let nearest = crate::functions::nearest(written, known.iter().copied()).filter(is_near).or_else(one_slip);
    nearest.map(|name| format!("; did you mean {name}?")).unwrap_or_default()
}

/// Whether `written` is `word` with one letter wrong, missing, added or swapped with the next.
pub fn misspelt(written: &str, word: &str) -> bool {
    written.len().abs_diff(word.len()) <= 1
        && strsim::osa_distance(&written.to_uppercase(), &word.to_uppercase()) == 1
}
