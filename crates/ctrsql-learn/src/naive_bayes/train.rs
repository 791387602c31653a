//! Counts the features in each class, and turns the counts into weights.

use serde::Serialize;

use super::model::{NaiveBayesModel, count};
use crate::Result;
use crate::dataset::{Dataset, add};
use crate::learner::{History, Inputs, Learner, MeanLoss, Output, Parameters, Task, Trained};
use crate::linear::Weights;
use crate::rows::Row;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Distribution {
    Multinomial,
    Bernoulli,
}

#[derive(Serialize)]
pub struct NaiveBayes {
    pub distribution: Distribution,
    pub smoothing: f64,
}

impl Learner for NaiveBayes {
    fn inputs(&self) -> Inputs {
        Inputs::NonNegative
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let _lease = data.reserve(0, 48 + 16 * data.rows.threads())?;
        let (is_binary, smoothing) = (self.distribution == Distribution::Bernoulli, self.smoothing);
        // For each slot, its count among clicks and then among other rows.
        let visit = |counts: &mut Vec<[f64; 2]>, _, row: Row| {
            row.for_each(|slot, value| {
                let count = row.weight * count(is_binary, value);
                counts[slot][0] += count * row.label;
                counts[slot][1] += count * (1.0 - row.label);
            });
        };
        let merge = |total: &mut Vec<[f64; 2]>, part: Vec<[f64; 2]>| {
            add(total.as_flattened_mut(), part.as_flattened())
        };
        let counts = data.rows.fold(|| vec![[0.0; 2]; data.slots()], visit, merge)?;

        let (totals, size) = (data.rows.totals(), f64::from(data.size));
        let classes = [totals.clicks, totals.weight - totals.clicks];
        let entries = [0, 1].map(|class| counts.iter().map(|count| count[class]).sum::<f64>());
        let log_ratio = |of_class: &dyn Fn(usize) -> f64| of_class(0).ln() - of_class(1).ln();
        let lacking = |count: [f64; 2], class: usize| (classes[class] - count[class]).max(0.0) + smoothing;
        let weight = |count: [f64; 2]| match is_binary {
            true => log_ratio(&|class| (count[class] + smoothing) / lacking(count, class)),
            false => log_ratio(&|class| (count[class] + smoothing) / (entries[class] + smoothing * size)),
        };
        let mut intercept = log_ratio(&|class| classes[class]);
        if is_binary {
            let absence =
                |count| log_ratio(&|class| lacking(count, class) / (classes[class] + 2.0 * smoothing));
            let unseen = size - (data.slots() - 1) as f64;
            intercept += counts[1..].iter().copied().map(absence).sum::<f64>() + unseen * absence([0.0; 2]);
        }
        let of_slot: Vec<f64> = counts.into_iter().map(weight).collect();
        let entries = data.indices.iter().copied().zip(of_slot.iter().copied()).skip(1).collect();
        let model = NaiveBayesModel {
            weights: Weights::of_entries(intercept, entries),
            unseen: weight([0.0; 2]),
            is_binary,
        };

        let visit = |loss: &mut MeanLoss, _, row: Row| {
            loss.add(Task::Classification, model.sum(&row, |slot| of_slot[slot]), row.label, row.weight);
        };
        let loss = data.rows.fold(MeanLoss::default, visit, MeanLoss::merge)?.value();
        let history = History { iterations: 1, losses: loss.into_iter().collect(), ..History::default() };
        Ok(Trained::new(self, Parameters::NaiveBayes(model), Output::Logistic, history))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Example, assert_near, fit};

    #[test]
    fn the_odds_are_those_of_bayes_rule() {
        let row = |x: [f64; 3], label, weight| Example { x: x.to_vec(), label, weight };
        let rows =
            [row([2.0, 0.0, 0.0], 1.0, 1.0), row([1.0, 1.0, 0.0], 1.0, 1.0), row([0.0, 2.0, 0.0], 0.0, 3.0)];
        let odds = |distribution| {
            row([2.0, 0.0, 1.0], 0.0, 1.0)
                .score(&fit(NaiveBayes { distribution, smoothing: 1.0 }, &rows))
                .exp()
        };
        // The smoothed counts are (4, 2, 1) among clicks, and (1, 7, 1) among the others.
        let (clicks, others) = (2.0 * (4.0 * 4.0) / 7f64.powi(3), 3.0 / 9f64.powi(3));
        assert_near(odds(Distribution::Multinomial), clicks / others, 1e-10);
        // The chances of being present are (3, 2, 1) in 4, and (1, 4, 1) in 5.
        let (clicks, others) = (2.0 * (0.75 * 0.5 * 0.25), 3.0 * (0.2 * 0.2 * 0.2));
        assert_near(odds(Distribution::Bernoulli), clicks / others, 1e-10);
    }
}
