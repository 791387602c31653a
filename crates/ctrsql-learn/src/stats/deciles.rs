//! Equal groups of rows by descending score.

use super::classification::Confusion;
use super::weights::{WeightPair, add, ratio};
use crate::Result;
use crate::auc::Auc;

/// A smaller part of a group is rounding noise, and must not bring a score into it.
const MIN_GROUP_SHARE: f64 = 1e-9;

#[derive(Clone, Default)]
pub struct Group {
    /// From 1, for the highest scores.
    pub number: usize,
    pub rows: f64,
    pub weights: WeightPair,
    /// The lowest and the highest score.
    pub range: Option<[f64; 2]>,
    pub mean_score: f64,
    /// With this group and those above it predicted as clicks.
    pub confusion: Confusion,
}

impl Group {
    pub fn rate(&self) -> Option<f64> {
        ratio(self.weights[1], self.weights[0] + self.weights[1])
    }

    /// A rate over that of all rows.
    pub fn lift(&self, rate: Option<f64>) -> Option<f64> {
        let [others, clicks] = self.confusion.totals;
        ratio(rate?, clicks / (others + clicks))
    }
}

/// Rows that tie across a boundary are divided in proportion, which is the mean over all their orders.
pub fn groups(scores: &mut Auc, count: usize) -> Result<Vec<Group>> {
    let [others, clicks] = scores.totals()?;
    let size = (others + clicks) / count as f64;
    if size <= 0.0 {
        return Ok(Vec::new());
    }
    let mut groups: Vec<_> =
        (1..=count).map(|number| Group { number, rows: size, ..Group::default() }).collect();
    let (mut position, mut capacity_left) = (0, size);
    scores.walk(|score, tied| {
        let weight = tied[0] + tied[1];
        let mut left = weight;
        while left > 0.0 {
            if capacity_left <= size * MIN_GROUP_SHARE && position + 1 < count {
                (position, capacity_left) = (position + 1, capacity_left + size);
            }
            let taken = if position + 1 == count || left <= capacity_left + size * MIN_GROUP_SHARE {
                left
            } else {
                capacity_left
            };
            let group = &mut groups[position];
            add(
                &mut group.weights,
                tied.map(|side| if taken == weight { side } else { side / weight * taken }),
            );
            group.mean_score += taken / size * score;
            group.range = Some([score, group.range.map_or(score, |[_, high]| high)]);
            (left, capacity_left) = (left - taken, capacity_left - taken);
        }
        Ok(())
    })?;
    let mut predicted_positive = [0.0; 2];
    for group in &mut groups {
        add(&mut predicted_positive, group.weights);
        group.confusion.predicted_positive = predicted_positive;
    }
    groups.iter_mut().for_each(|group| group.confusion.totals = predicted_positive);
    Ok(groups)
}
