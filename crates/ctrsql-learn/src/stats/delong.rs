//! The standard error of an AUC, and of the difference between two on the same rows (DeLong, DeLong and
//! Clarke-Pearson, "Comparing the Areas under Two or More Correlated Receiver Operating Characteristic
//! Curves", 1988).
//!
//! A click's *placement* is the share of the non-clicks that it outscores, and a non-click's is the share
//! of the clicks that outscore it. Ties count half. The AUC is the mean placement of either class, and
//!
//! ```text
//! variance = s²(placements of clicks) / clicks + s²(placements of non-clicks) / non-clicks
//! ```
//!
//! where `s²` is the sample variance. For a difference, each row's two placements are subtracted first.
//! A weight counts as that many rows.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use statrs::function::erf::erfc;

use super::level::float_key;
use super::records::{Records, class_and_weight, class_words};
use super::weights::{WeightPair, add, check_total};
use crate::Result;
use crate::auc::Auc;

/// The 97.5th percentile of the standard normal distribution.
const Z_95: f64 = 1.959_963_984_540_054;

/// An AUC, or a difference of two.
pub struct Estimate {
    pub value: f64,
    /// `None` unless each class has more than one row.
    pub standard_error: Option<f64>,
}

impl Estimate {
    /// The 95% interval of an AUC, cut off at 0 and 1.
    pub fn interval(&self) -> Option<[f64; 2]> {
        let reach = Z_95 * self.standard_error?;
        Some([(self.value - reach).max(0.0), (self.value + reach).min(1.0)])
    }

    /// Two-sided, against a true difference of 0.
    pub fn p_value(&self) -> Option<f64> {
        let error = self.standard_error?;
        Some(if self.value == 0.0 { 1.0 } else { erfc(self.value.abs() / error / SQRT_2) })
    }
}

/// The weighted mean of each class's placements, and their summed squared deviations, by Welford's update.
#[derive(Default)]
struct Placements {
    weights: WeightPair,
    means: [f64; 2],
    squares: [f64; 2],
}

impl Placements {
    fn add(&mut self, class: usize, placement: f64, weight: f64) {
        if weight > 0.0 {
            self.weights[class] += weight;
            let deviation = placement - self.means[class];
            self.means[class] += deviation * (weight / self.weights[class]);
            self.squares[class] += weight * deviation * (placement - self.means[class]);
        }
    }

    fn estimate(&self) -> Estimate {
        let variance = |class: usize| {
            let weight = self.weights[class];
            (weight > 1.0).then(|| self.squares[class].max(0.0) / (weight - 1.0) / weight)
        };
        let standard_error = variance(0).zip(variance(1)).map(|(others, clicks)| (others + clicks).sqrt());
        Estimate { value: self.means[1], standard_error }
    }
}

/// The placement of each class at a score, from the weights at higher scores, at this one, and in all.
fn placements(above: WeightPair, tied: WeightPair, totals: WeightPair) -> [f64; 2] {
    [(above[1] + tied[1] / 2.0) / totals[1], 1.0 - (above[0] + tied[0] / 2.0) / totals[0]]
}

/// `None` unless both classes have weight.
pub fn of_one(auc: &mut Auc) -> Result<Option<Estimate>> {
    let totals = auc.totals()?;
    let Some(value) = auc.area()? else { return Ok(None) };
    let (mut above, mut all) = ([0.0; 2], Placements::default());
    auc.walk(|_, tied| {
        for (class, placement) in placements(above, tied, totals).into_iter().enumerate() {
            all.add(class, placement, tied[class]);
        }
        add(&mut above, tied);
        Ok(())
    })?;
    Ok(Some(Estimate { value, ..all.estimate() }))
}

/// Two scores' keys with the highest first, and a class word.
pub type PairedRows = Records<3>;

#[inline]
pub fn push_pair(rows: &mut PairedRows, label: f64, scores: [f64; 2], weight: f64) {
    let [a, b] = scores.map(|score| !float_key(score));
    class_words(label, weight).for_each(|word| rows.push([a, b, word]));
}

/// The first score's AUC less the second's. `None` unless both classes have weight.
pub fn of_difference(rows: &mut PairedRows) -> Result<Option<Estimate>> {
    let (mut totals, mut by_second) = ([0.0; 2], Records::new(Arc::clone(rows.host())));
    let [mut cursor] = rows.sorted()?;
    while let Some([.., word]) = cursor.next_with([])? {
        let (class, weight) = class_and_weight(word);
        totals[class] += weight;
    }
    drop(cursor);
    check_total(totals[0] + totals[1])?;
    if totals.contains(&0.0) {
        return Ok(None);
    }
    visit_placements(rows, totals, |[_, second, word], placement| {
        by_second.push([second, placement.to_bits(), word]);
        by_second.reserve_or_spill()
    })?;
    let mut differences = Placements::default();
    visit_placements(&mut by_second, totals, |[_, first, word], second| {
        let (class, weight) = class_and_weight(word);
        differences.add(class, f64::from_bits(first) - second, weight);
        Ok(())
    })?;
    Ok(Some(differences.estimate()))
}

/// Visits each record with its placement by the score in its first word.
fn visit_placements(
    rows: &mut PairedRows,
    totals: WeightPair,
    mut visit: impl FnMut([u64; 3], f64) -> Result<()>,
) -> Result<()> {
    // One cursor weighs the rows of a score, and the other then visits them.
    let ([mut ahead, mut behind], mut above) = (rows.sorted()?, [0.0; 2]);
    while let Some([score, ..]) = ahead.peek() {
        let mut tied = [0.0; 2];
        while let Some([.., word]) = ahead.next_with([score])? {
            let (class, weight) = class_and_weight(word);
            tied[class] += weight;
        }
        let placements = placements(above, tied, totals);
        while let Some(record) = behind.next_with([score])? {
            visit(record, placements[class_and_weight(record[2]).0])?;
        }
        add(&mut above, tied);
    }
    Ok(())
}
