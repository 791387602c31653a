//! The metrics of predicted probabilities, from one pass over the scores in descending order.
//!
//! They are defined as in scikit-learn. Rows with equal scores make one point of each curve.

use super::weights::{WeightPair, add, ratio};
use crate::Result;
use crate::auc::Auc;

/// Probabilities stay this far from 0 and 1, so that one wrong certainty costs 34.5 and not infinity.
const CLIP: f64 = 1e-15;

/// The log loss of predicting `p` for rows of these weights, with `p` kept off 0 and 1.
#[inline]
pub fn log_loss(p: f64, [others, clicks]: WeightPair) -> f64 {
    let p = p.clamp(CLIP, 1.0 - CLIP);
    if others > 0.0 && clicks > 0.0 {
        return -clicks * p.ln() - others * (1.0 - p).ln();
    }
    -(others + clicks) * if clicks > 0.0 { p } else { 1.0 - p }.ln()
}

/// The weight of each class at or above a threshold, and in all.
#[derive(Clone, Copy, Default)]
pub struct Confusion {
    pub predicted_positive: WeightPair,
    pub totals: WeightPair,
}

impl Confusion {
    pub fn precision(&self) -> Option<f64> {
        ratio(self.predicted_positive[1], self.predicted_positive[0] + self.predicted_positive[1])
    }

    /// The true positive rate.
    pub fn recall(&self) -> Option<f64> {
        ratio(self.predicted_positive[1], self.totals[1])
    }

    pub fn false_positive_rate(&self) -> Option<f64> {
        ratio(self.predicted_positive[0], self.totals[0])
    }

    pub fn f1(&self) -> Option<f64> {
        ratio(
            self.predicted_positive[1],
            (self.predicted_positive[0] + self.predicted_positive[1]) / 2.0 + self.totals[1] / 2.0,
        )
    }

    /// The gap between the two classes' distribution functions.
    pub fn ks_distance(&self) -> Option<f64> {
        Some((self.recall()? - self.false_positive_rate()?).abs())
    }

    /// The true and the false negatives.
    pub fn predicted_negative(&self) -> WeightPair {
        [0, 1].map(|side| self.totals[side] - self.predicted_positive[side])
    }
}

/// `confusion` is at the threshold. The rest do not depend on one.
pub struct BinaryMetrics {
    pub confusion: Confusion,
    pub auc: Option<f64>,
    pub average_precision: Option<f64>,
    pub ks: Option<f64>,
    pub log_loss: f64,
    pub brier: f64,
    pub mean_prediction: f64,
}

impl BinaryMetrics {
    /// `None` without rows. A score at `threshold` predicts a click.
    pub fn of(scores: &mut Auc, threshold: f64) -> Result<Option<Self>> {
        let totals = scores.totals()?;
        let rows = totals[0] + totals[1];
        if rows <= 0.0 {
            return Ok(None);
        }
        let mut above = Confusion { predicted_positive: [0.0; 2], totals };
        let mut predicted_positive = [0.0; 2];
        let [mut area, mut precisions, mut ks, mut loss, mut brier, mut mean_prediction] = [0.0f64; 6];
        scores.walk(|p, tied| {
            area += tied[0] * ratio(above.predicted_positive[1] + tied[1] / 2.0, totals[1]).unwrap_or(0.0);
            add(&mut above.predicted_positive, tied);
            precisions += tied[1] * above.precision().unwrap_or(0.0);
            ks = ks.max(above.ks_distance().unwrap_or(0.0));
            if p >= threshold {
                predicted_positive = above.predicted_positive;
            }
            let shares = tied.map(|weight| weight / rows);
            loss += log_loss(p, shares);
            brier += shares[0] * p * p + shares[1] * (1.0 - p) * (1.0 - p);
            mean_prediction += (shares[0] + shares[1]) * p;
            Ok(())
        })?;
        // Use the totals as they were summed here, so that rounding leaves no negative count.
        let totals = above.predicted_positive;
        let has_both = totals[0] > 0.0 && totals[1] > 0.0;
        Ok(Some(Self {
            confusion: Confusion { predicted_positive, totals },
            auc: has_both.then(|| (area / totals[0]).min(1.0)),
            average_precision: ratio(precisions, totals[1]),
            ks: has_both.then_some(ks.min(1.0)),
            log_loss: loss,
            brier,
            mean_prediction,
        }))
    }

    pub fn rows(&self) -> f64 {
        self.confusion.totals[0] + self.confusion.totals[1]
    }

    pub fn rate(&self) -> f64 {
        self.confusion.totals[1] / self.rows()
    }

    /// The log loss of predicting the rate for every row.
    pub fn baseline_log_loss(&self) -> f64 {
        let shares = self.confusion.totals.map(|weight| weight / self.rows());
        if shares.contains(&0.0) { 0.0 } else { log_loss(shares[1], shares) }
    }

    pub fn accuracy(&self) -> f64 {
        (self.confusion.predicted_positive[1] + self.confusion.predicted_negative()[0]) / self.rows()
    }
}
