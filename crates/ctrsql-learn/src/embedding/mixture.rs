//! How much of a trained model to keep, judged on held-out rows.
//!
//! With `b` the baseline's margin and `m` the model's, the mixture has the margin `b + α (m − b)`. Rao's score
//! test says whether `α` is above 0: with `p = sigmoid(b)`, it compares `Σ weight (label − p) (m − b)` with its
//! standard error. If so, `α` is the share with the least log loss.

use crate::learner::{MeanLoss, Task};
use crate::link::sigmoid;

/// The shares that are tried are multiples of one over this.
const STEPS: u32 = 10;
/// A one-sided test at 1%, which is strict because the same rows chose the best of several runs and passes.
const MIN_Z_SCORE: f64 = 2.33;

/// A held-out row under both models.
pub struct Margins {
    pub baseline: f64,
    pub trained: f64,
    pub label: f64,
    pub weight: f64,
}

/// `α`, or 0 if the model is no better than the baseline but for chance. In a rolled-up log, a weight counts
/// impressions that are each a draw of their own.
pub fn best_share(rows: &[Margins], is_rolled_up: bool) -> f64 {
    let (mut score, mut variance) = (0.0, 0.0);
    for &Margins { baseline, trained, label, weight } in rows {
        let (p, change) = (sigmoid(baseline), trained - baseline);
        score += weight * (label - p) * change;
        let squares = match is_rolled_up {
            true => label * (1.0 - p).powi(2) + (1.0 - label) * p * p,
            false => weight * (label - p).powi(2),
        };
        variance += weight * squares * change * change;
    }
    if score <= MIN_Z_SCORE * variance.sqrt() {
        return 0.0;
    }
    let shares = (0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS));
    let losses = shares.map(|share| (share, mean_loss(rows, share)));
    losses.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0)
}

/// The log loss of the mixture with this `α`.
pub fn mean_loss(rows: &[Margins], share: f64) -> f64 {
    let mut loss = MeanLoss::default();
    for row in rows {
        loss.add(
            Task::Classification,
            row.baseline + share * (row.trained - row.baseline),
            row.label,
            row.weight,
        );
    }
    loss.value().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::{Margins, best_share};
    use crate::random::Random;
    use crate::testing::click;

    /// The true log odds are this share of the model's.
    fn rows(true_share: f64, random: &mut Random) -> Vec<Margins> {
        let row = |_| {
            let trained = 4.0 * random.signed();
            Margins { baseline: 0.0, trained, label: click(true_share * trained, random), weight: 1.0 }
        };
        (0..5000).map(row).collect()
    }

    #[test]
    fn an_overconfident_model_is_shrunk() {
        assert_eq!(best_share(&rows(0.5, &mut Random::new(1)), false), 0.5);
    }

    #[test]
    fn a_gain_on_few_rows_counts_only_if_they_are_many_impressions() {
        let row = |trained: f64| Margins {
            baseline: 0.0,
            trained,
            label: crate::link::sigmoid(trained),
            weight: 1000.0,
        };
        let rows = [row(1.0), row(-1.0)];
        assert_eq!((best_share(&rows, false), best_share(&rows, true)), (0.0, 1.0));
    }
}
