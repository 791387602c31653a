//! Finds a column that leaks a two-class label: one that was probably written after the click.
//!
//! The *separation* of a column is the largest `true positive rate - false positive rate` (Youden's J)
//! of a rule that uses only that column: a set of its frequent levels, or one threshold. It does not
//! depend on the classes' shares. A column also leaks if a state such as "not missing" occurs in the
//! rarer class alone, as a purchase does after some clicks and never without one.

use super::column::{ColumnSample, Level};

/// No feature that is known before a click separates the classes this well.
const LEAK_SEPARATION: f64 = 0.98;
/// Lower, since merely having a value rarely says anything about the label.
const PRESENCE_SEPARATION: f64 = 0.95;
/// A column that is known before the click rarely separates the classes this well.
const SUSPECT_SEPARATION: f64 = 0.9;
/// A rule may use one level for this many rows of the rarer class, so that it cannot memorise them.
const ROWS_PER_LEVEL: f64 = 10.0;
const MAX_LEVELS: usize = 32;
/// A state that occurs in one class alone must cover this share of that class.
const MIN_COVERAGE: f64 = 0.02;
/// "Alone" allows the other class this fraction of the state's rate, for errors in the log.
const STRAY_RATE: f64 = 1e-3;
/// The most probability that chance puts all of a state's rows in one class.
const MAX_CHANCE: f64 = 1e-9;
/// A class up to this share of the rows may be the clicks. It is above a half for balanced samples.
const MAX_CLICK_SHARE: f64 = 0.6;
/// What logs write in a column that is filled in only after a click.
const PLACEHOLDERS: [&str; 5] = ["0", "-1", "false", "no", "none"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leak {
    /// Whether the column has a value tells the label.
    Presence,
    /// Its value tells the label.
    Value,
    /// Its value almost tells the label, which a very strong feature may also do.
    Suspect,
}

/// `numbers` are the levels in rising order, or none if the column has no order.
pub fn find_leak(column: &ColumnSample, numbers: &[(f64, Level)]) -> Option<Leak> {
    let all = || column.levels.iter().chain([&column.missing]);
    let totals = [0, 1].map(|class| all().map(|level| level.sampled[class]).sum::<f64>());
    let allowed_levels = ((totals[0].min(totals[1]) / ROWS_PER_LEVEL) as usize).min(MAX_LEVELS);
    if allowed_levels == 0 {
        return None;
    }
    let gap = |level: &Level| level.sampled[1] / totals[1] - level.sampled[0] / totals[0];
    let rest = |level: &Level| [0, 1].map(|class| totals[class] - level.sampled[class]);
    let is_in_clicks_alone = |state: [f64; 2]| {
        [(0, 1), (1, 0)].into_iter().any(|(clicks, others)| {
            let coverage = state[clicks] / totals[clicks];
            column.class_rows[clicks] <= MAX_CLICK_SHARE * (column.class_rows[0] + column.class_rows[1])
                && coverage >= MIN_COVERAGE
                && state[clicks] >= ROWS_PER_LEVEL
                && state[others] / totals[others] <= STRAY_RATE * coverage
                && (totals[clicks] / (totals[0] + totals[1])).powf(state[clicks]) <= MAX_CHANCE
        })
    };
    let missing = &column.missing;
    if gap(missing).abs() >= PRESENCE_SEPARATION
        || is_in_clicks_alone(rest(missing))
        || is_in_clicks_alone(missing.sampled)
    {
        return Some(Leak::Presence);
    }
    let is_placeholder =
        |level: &&Level| PLACEHOLDERS.iter().any(|text| text.eq_ignore_ascii_case(level.text));
    let filled = |level: &Level| [0, 1].map(|class| rest(level)[class] - missing.sampled[class]);
    if column.levels.iter().filter(is_placeholder).any(|level| is_in_clicks_alone(filled(level))) {
        return Some(Leak::Value);
    }

    // Frequent in either class, so that a level of the few clicks is not lost among the others.
    let mut frequent: Vec<&Level> = all().collect();
    let rate = |level: &Level| level.sampled[0] / totals[0] + level.sampled[1] / totals[1];
    frequent.sort_by(|a, b| rate(b).total_cmp(&rate(a)));
    let gaps = || frequent.iter().take(allowed_levels).map(|level| gap(level));
    let by_levels = (gaps().map(f64::abs).sum::<f64>() + gaps().sum::<f64>().abs()) / 2.0;
    let (mut below, mut by_threshold) = (0.0, 0.0_f64);
    for (_, level) in if allowed_levels > 1 { numbers } else { &[] } {
        below += gap(level);
        by_threshold = by_threshold.max(below.abs()).max((below + gap(missing)).abs());
    }
    match by_levels.max(by_threshold) {
        separation if separation >= LEAK_SEPARATION => Some(Leak::Value),
        separation if separation >= SUSPECT_SEPARATION && allowed_levels > 1 => Some(Leak::Suspect),
        _ => None,
    }
}
