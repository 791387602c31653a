//! Maps a score to the click rate that rows with such a score have.
//!
//! Isotonic regression (Zadrozny and Elkan, "Transforming Classifier Scores into Accurate Multiclass
//! Probability Estimates", 2002) minimises `Σ w (label − f(score))²` over all rising `f`, by pooling
//! adjacent violators. Between the pools `f` is linear, and beyond them constant.
//!
//! Platt scaling (Platt, "Probabilistic Outputs for Support Vector Machines", 1999) minimises the log
//! loss of `f(score) = sigmoid(slope · score + intercept)` by Newton's method. Its targets are
//! `(clicks + 1) / (clicks + 2)` and `1 / (non-clicks + 2)`, which keep the fit finite.

use std::sync::Arc;

use crate::auc::Auc;
use crate::link::{log_odds, sigmoid};
use crate::stats::{WeightPair, add, reserve_or_refuse};
use crate::{Error, Lease, Result};

/// Newton's method takes about 10 passes, and one more for each halving of a step.
const MAX_PASSES: usize = 200;
/// The fit ends when a step promises less than this share of the loss, which is near its rounding error.
const TOLERANCE: f64 = 1e-14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Isotonic,
    Platt,
}

pub enum Calibration {
    /// Pairs of a score and its probability. The scores rise strictly.
    Isotonic(Vec<[f64; 2]>),
    Platt {
        slope: f64,
        intercept: f64,
    },
}

impl Calibration {
    pub fn fit(method: Method, scores: &mut Auc) -> Result<Self> {
        let totals = scores.totals()?;
        if totals.contains(&0.0) {
            let found = if totals[1] == 0.0 { "no row is a click" } else { "every row is a click" };
            return Err(Error::Refused(format!("{found}; fit on rows of both classes, and check the label")));
        }
        let fitted = match method {
            Method::Isotonic => isotonic(scores)?,
            Method::Platt => platt(scores, totals)?,
        };
        match fitted.is_sound() {
            true => Ok(fitted),
            false => Err(Error::Refused("the fit overflowed; scale the scores or the weights".to_owned())),
        }
    }

    pub fn is_sound(&self) -> bool {
        match self {
            Self::Isotonic(points) => {
                !points.is_empty()
                    && points.iter().all(|[score, p]| score.is_finite() && (0.0..=1.0).contains(p))
                    && points.is_sorted_by(|a, b| a[0] < b[0])
            }
            Self::Platt { slope, intercept } => slope.is_finite() && intercept.is_finite(),
        }
    }

    /// The probability for a finite score.
    #[inline]
    pub fn apply(&self, score: f64) -> f64 {
        match self {
            Self::Platt { slope, intercept } => sigmoid(slope * score + intercept),
            Self::Isotonic(points) => match points.partition_point(|point| point[0] <= score) {
                0 => points[0][1],
                next if next == points.len() => points[next - 1][1],
                next => {
                    let ([low, from], [high, to]) = (points[next - 1], points[next]);
                    // Halved where the distance between two finite scores would overflow.
                    let unit = if (high - low).is_finite() { 1.0 } else { 0.5 };
                    from + (to - from) * ((unit * score - unit * low) / (unit * high - unit * low))
                }
            },
        }
    }
}

/// Neighbouring scores that share one probability.
struct Pool {
    lowest: f64,
    highest: f64,
    weights: WeightPair,
}

impl Pool {
    fn rate(&self) -> f64 {
        self.weights[1] / (self.weights[0] + self.weights[1])
    }
}

fn isotonic(scores: &mut Auc) -> Result<Calibration> {
    let (mut pools, mut lease) = (Vec::<Pool>::new(), Lease::new(Arc::clone(scores.host())));
    // The scores come from the highest down, so the pools' rates must fall.
    scores.walk(|score, weights| {
        let mut pool = Pool { lowest: score, highest: score, weights };
        while let Some(higher) = pools.pop_if(|higher| higher.rate() <= pool.rate()) {
            pool.highest = higher.highest;
            add(&mut pool.weights, higher.weights);
        }
        pools.push(pool);
        let refusal = "the curve has too many steps; round the scores";
        reserve_or_refuse(&mut lease, 2 * size_of_val(&*pools), refusal)
    })?;
    let ends = |pool: &Pool| [[pool.lowest, pool.rate()], [pool.highest, pool.rate()]];
    let mut points: Vec<[f64; 2]> = pools.iter().rev().flat_map(ends).collect();
    points.dedup();
    Ok(Calibration::Isotonic(points))
}

fn platt(scores: &mut Auc, totals: WeightPair) -> Result<Calibration> {
    let total = totals[0] + totals[1];
    let targets = [1.0 / (totals[0] + 2.0), (totals[1] + 1.0) / (totals[1] + 2.0)];
    let (mut center, mut lowest, mut highest) = (0.0, f64::MAX, f64::MIN);
    scores.walk(|score, weights| {
        center += (weights[0] + weights[1]) / total * score;
        (lowest, highest) = (lowest.min(score), highest.max(score));
        Ok(())
    })?;
    let constant = log_odds((targets[0] * totals[0] + targets[1] * totals[1]) / total);
    if lowest == highest {
        return Ok(Calibration::Platt { slope: 0.0, intercept: constant });
    }
    // The fit is made on centred scores of at most 1 in size, so that it does not depend on their unit.
    let spread = (highest - center).max(center - lowest);
    let mut measure = |[slope, intercept]: [f64; 2]| {
        let (mut loss, mut gradient, mut hessian) = (0.0, [0.0; 2], [0.0; 3]);
        scores.walk(|score, [others, clicks]| {
            let (x, weight) = ((score - center) / spread, (others + clicks) / total);
            let (margin, wanted) =
                (slope * x + intercept, (targets[0] * others + targets[1] * clicks) / total);
            let p = sigmoid(margin);
            let (residual, curvature) = (weight * p - wanted, weight * p * sigmoid(-margin));
            loss += weight * (margin.max(0.0) + (-margin.abs()).exp().ln_1p()) - wanted * margin;
            gradient = [gradient[0] + residual * x, gradient[1] + residual];
            hessian = [hessian[0] + curvature * x * x, hessian[1] + curvature * x, hessian[2] + curvature];
            Ok(())
        })?;
        let determinant = hessian[0] * hessian[2] - hessian[1] * hessian[1];
        let step = [
            (hessian[1] * gradient[1] - hessian[2] * gradient[0]) / determinant,
            (hessian[1] * gradient[0] - hessian[0] * gradient[1]) / determinant,
        ];
        Result::Ok((loss, step, -(step[0] * gradient[0] + step[1] * gradient[1])))
    };
    let (mut point, mut length) = ([0.0, constant], 1.0);
    let (mut loss, mut step, mut promise) = measure(point)?;
    for _ in 0..MAX_PASSES {
        let next = [point[0] + length * step[0], point[1] + length * step[1]];
        if length * promise <= TOLERANCE * loss {
            let slope = next[0] / spread;
            return Ok(Calibration::Platt { slope, intercept: next[1] - slope * center });
        }
        match measure(next)? {
            measured if measured.0 < loss && measured.2.is_finite() => {
                (point, length, (loss, step, promise)) = (next, 1.0, measured)
            }
            _ => length /= 2.0,
        }
    }
    Err(Error::Refused(
        "Platt scaling did not converge; filter out extreme scores, or use {method: 'isotonic'}".to_owned(),
    ))
}
