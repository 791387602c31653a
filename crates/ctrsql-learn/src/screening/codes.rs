//! Finds whole numbers that are codes, such as an advertiser's id, but are used as quantities.
//!
//! The mean label is a smooth function of a quantity, and an erratic function of a code. With `r[i]` the
//! mean label at the `i`th distinct value, the test looks at
//!
//! ```text
//! t[i] = (r[i] - r[i-1]) * (r[i] - r[i+1]) - (the sampling variance of r[i])
//! ```
//!
//! Its expectation is at most 0 wherever the true means rise or fall steadily. If they are unrelated to
//! the order of the values, it is their variance. A feature is a code if the `t[i]` are positive beyond
//! chance, and their mean is large enough to matter.

use std::ops::ControlFlow::Continue;

use foldhash::{HashMap, HashSet};

use super::scan::scan;
use crate::Result;
use crate::holdout::Holdout;
use crate::learner::Task;
use crate::order::{feature_hash, target_hash};
use crate::rolled_up::is_rolled_up;
use crate::rows::RowStore;

/// Some tens of thousands of rows, which give the frequent values hundreds each.
const SCANNED_ENTRIES: u64 = 1 << 20;
/// The mean label of a value with fewer rows says too little.
const MIN_VALUE_ROWS: f64 = 10.0;
/// With fewer values, one peak in an honest curve would pass for a code.
const MIN_VALUES: usize = 6;
/// The `t[i]` have long tails and neighbours are correlated, so this is far above the usual 2 or 3.
const MIN_Z_SCORE: f64 = 7.0;
/// The erratic part must be this share of all the variance between the values' means.
const MIN_ERRATIC_SHARE: f64 = 0.3;
/// And its deviation must be this large: in log odds, or for a regression in half deviations of the label.
/// Days of the month, which are a little erratic, stay below it.
const MIN_EFFECT: f64 = 0.3;

/// Weighted sums of the labels of the rows with one value.
#[derive(Clone, Copy, Default)]
struct Labels {
    /// The independent observations.
    count: f64,
    weight: f64,
    sum: f64,
    squares: f64,
}

impl Labels {
    fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.weight += other.weight;
        self.sum += other.sum;
        self.squares += other.squares;
    }

    fn mean(&self) -> f64 {
        self.sum / self.weight
    }

    fn variance(&self) -> f64 {
        (self.squares / self.weight - self.mean().powi(2)).max(0.0) * self.count / (self.count - 1.0)
    }
}

/// Those of the features at `indices` that act as codes.
pub fn find_codes(rows: &RowStore, task: Task, indices: &[u32]) -> Result<Vec<u32>> {
    if indices.is_empty() {
        return Ok(Vec::new());
    }
    let weights_are_counts = task == Task::Classification && is_rolled_up(rows)?;
    let codes = erratic_features(rows, task, indices, weights_are_counts, false)?;
    if codes.is_empty() {
        return Ok(codes);
    }
    // Copies of a row make chance look like an effect. If there are any, each counts once in a second test.
    match Holdout::new(rows, task, None)? {
        holdout if holdout.has_copies() => erratic_features(rows, task, &codes, holdout.splits_rows(), true),
        _ => Ok(codes),
    }
}

fn erratic_features(
    rows: &RowStore,
    task: Task,
    indices: &[u32],
    weights_are_counts: bool,
    skips_copies: bool,
) -> Result<Vec<u32>> {
    let mut features: HashMap<u32, HashMap<i64, Labels>> =
        indices.iter().map(|&index| (index, HashMap::default())).collect();
    let mut seen = HashSet::default();
    scan(rows, SCANNED_ENTRIES, |row| {
        if skips_copies && !seen.insert(feature_hash(row, target_hash(row))) {
            return Continue(());
        }
        let square = if task == Task::Classification { row.label } else { row.label * row.label };
        let labels = Labels {
            count: if weights_are_counts { row.weight } else { 1.0 },
            weight: row.weight,
            sum: row.weight * row.label,
            squares: row.weight * square,
        };
        row.for_each(|index, value| match features.get_mut(&(index as u32)) {
            Some(values) if value.fract() == 0.0 => values.entry(value as i64).or_default().add(&labels),
            Some(_) => drop(features.remove(&(index as u32))),
            None => {}
        });
        Continue(())
    })?;
    let is_code = |index: &u32| features.get(index).is_some_and(|values| is_erratic(values, task));
    Ok(indices.iter().copied().filter(is_code).collect())
}

fn is_erratic(values: &HashMap<i64, Labels>, task: Task) -> bool {
    let mut values: Vec<_> = values.iter().filter(|(_, labels)| labels.count >= MIN_VALUE_ROWS).collect();
    values.sort_unstable_by_key(|(value, _)| **value);
    let values: Vec<&Labels> = values.into_iter().map(|(_, labels)| labels).collect();
    let pooled = |values: &[&Labels]| {
        let mut total = Labels::default();
        values.iter().for_each(|labels| total.add(labels));
        total
    };
    let all = pooled(&values);
    if values.len() < MIN_VALUES || all.variance() == 0.0 {
        return false;
    }
    // Each `t[i]` is weighted by the inverse of the deviation that it has if the three means are equal.
    let (mut weighted_sum, mut weights) = (0.0, 0.0);
    for three in values.windows(3) {
        let [before, here, after] = [three[0], three[1], three[2]];
        let product = (here.mean() - before.mean()) * (here.mean() - after.mean());
        let variance = pooled(three).variance().max(all.variance());
        let [a, b, c] = [before, here, after].map(|labels| variance / labels.count);
        let weight = (2.0 * b * b + a * b + b * c + a * c).sqrt().recip();
        weighted_sum += weight * (product - here.variance() / here.count);
        weights += weight;
    }
    let z_score = weighted_sum / ((values.len() - 2) as f64).sqrt();
    let erratic_variance = weighted_sum / weights;
    let between = |labels: &&Labels| labels.count * (labels.mean() - all.mean()).powi(2) - labels.variance();
    let variance_of_means = values.iter().map(between).sum::<f64>() / all.count;
    // A change of 1 in the log odds moves a rate by about the label's variance. At a rate of a half, that
    // is half the label's deviation.
    let unit = if task == Task::Classification { all.variance() } else { all.variance().sqrt() / 2.0 };
    z_score >= MIN_Z_SCORE
        && erratic_variance >= MIN_ERRATIC_SHARE * variance_of_means
        && erratic_variance.sqrt() >= MIN_EFFECT * unit
}
