//! Monotonic binning, as in credit scoring: the most quantile bins whose click rates only rise or only fall.
//!
//! With `n` bins, a value is in bin `floor(n · (weight below it + half its own weight) / all weight)`, so
//! equal values share a bin. `n` goes down from the most that was asked for until the rates of the bins that
//! have rows rise strictly or fall strictly, which is a Spearman correlation of ±1.

use crate::Result;
use crate::auc::Auc;
use crate::stats::{WeightPair, add};

#[derive(Clone, Copy)]
struct Bin {
    number: usize,
    least: f64,
    /// Of the other rows, and of the clicks.
    weights: WeightPair,
}

fn is_monotonic(bins: &[Bin]) -> bool {
    // Cross-multiplied, so that equal rates of whole counts compare as equal.
    let change =
        |pair: &[Bin]| pair[1].weights[1] * pair[0].weights[0] - pair[0].weights[1] * pair[1].weights[0];
    bins.windows(2).all(|pair| change(pair) > 0.0) || bins.windows(2).all(|pair| change(pair) < 0.0)
}

/// The rising edges of at most `most` bins of the scores in `values`. Each is the least value of a bin.
pub fn monotonic_edges(values: &mut Auc, most: usize) -> Result<Vec<f64>> {
    let (total, mut above) = (values.totals()?.iter().sum::<f64>(), 0.0);
    // For each number of bins from 2 on, its bins from the highest down.
    let mut trials: Vec<Vec<Bin>> = vec![Vec::new(); most.saturating_sub(1)];
    values.walk(|value, weights| {
        let middle = total - above - (weights[0] + weights[1]) / 2.0;
        above += weights[0] + weights[1];
        for (bins, count) in trials.iter_mut().zip(2..) {
            let number = ((count as f64 * middle / total) as usize).min(count - 1);
            match bins.last_mut().filter(|bin| bin.number == number) {
                Some(bin) => {
                    bin.least = value;
                    add(&mut bin.weights, weights);
                }
                None => bins.push(Bin { number, least: value, weights }),
            }
        }
        Ok(())
    })?;
    let chosen = trials.iter().rfind(|bins| is_monotonic(bins));
    Ok(chosen.into_iter().flat_map(|bins| bins.iter().rev().skip(1)).map(|bin| bin.least).collect())
}
