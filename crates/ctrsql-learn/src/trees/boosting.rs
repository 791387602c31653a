//! Gradient boosting (Friedman, "Greedy Function Approximation: A Gradient Boosting Machine", 2001),
//! with a Newton step in each leaf.
//!
//! It minimises the weighted log loss, or half the squared error, of the score `F`, which starts as
//! the best constant. With `p` the prediction that `F` stands for, each round computes
//!
//! ```text
//! negative gradient = weight · (label − p),    hessian = weight · p (1 − p), or weight for regression
//! F += learning_rate · tree(x)
//! ```
//!
//! where the tree is fitted to those as `grow.rs` describes. Rounds go on while the loss on held-out
//! rows falls, and the trees after the best round are dropped.

use rayon::prelude::*;
use serde::Serialize;

use super::grow::{Grower, GrowerOptions};
use super::histogram::{CHUNK_ROWS, GradientPair, make_exact};
use super::matrix::Matrix;
use super::model::{Ensemble, Node};
use super::options::TreeOptions;
use super::trained::trained;
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::{Inputs, Learner, MeanLoss, Output, Progress, Stopping, Task, Trained};
use crate::link::log_odds;
use crate::random::{Random, mix, unit};

/// Keeps a leaf's step finite where its rows are all but certain.
const MIN_HESSIAN: f64 = 1e-9;
/// LightGBM's default for `min_data_in_leaf`.
const DEFAULT_MIN_LEAF: f64 = 20.0;
/// The default `trees`, where early stopping will usually end the fit sooner.
const TREES_WITH_HOLDOUT: usize = 500;
/// The default `trees` where nothing else stops overfitting, which is LightGBM's.
const TREES_WITHOUT_HOLDOUT: usize = 100;

/// The options of `gbdt_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Boosting {
    #[serde(flatten)]
    pub tree_options: TreeOptions,
    pub trees: Option<usize>,
    pub learning_rate: f64,
    pub l2: f64,
    pub subsample: f64,
    #[serde(flatten)]
    pub stopping: Stopping,
}

/// Adds a row's loss, and returns the negative gradient and the hessian of its log loss or half its squared error.
#[inline(always)]
fn gradient(task: Task, loss: &mut MeanLoss, score: f64, label: f64, weight: f64) -> GradientPair {
    let prediction = loss.add(task, score, label, weight);
    let hessian = match task {
        Task::Classification => (prediction * (1.0 - prediction)).max(MIN_HESSIAN),
        Task::Regression => 1.0,
    };
    [weight * (label - prediction), weight * hessian]
}

struct Round<'a> {
    matrix: &'a Matrix,
    training_rows: usize,
    scores: Vec<f64>,
    gradients: Vec<GradientPair>,
}

impl Boosting {
    /// Adds the last tree to the scores, and works out the gradients for the next. Returns the
    /// losses of the training and the held-out rows.
    fn advance(&self, round: &mut Round, grower: &Grower, draw: u64) -> [MeanLoss; 2] {
        let Round { matrix, training_rows, scores, gradients } = round;
        let of_chunk = |(chunk, (scores, gradients)): (usize, (&mut [f64], &mut [GradientPair]))| {
            let first = chunk * CHUNK_ROWS;
            for leaf in &grower.leaves {
                for rows in grower.rows_of(leaf) {
                    let [start, end] = [first, first + scores.len()]
                        .map(|bound| rows.partition_point(|&row| (row as usize) < bound));
                    for &row in &rows[start..end] {
                        scores[row as usize - first] += self.learning_rate * leaf.value;
                    }
                }
            }
            let (labels, weights) = (&matrix.labels[first..], &matrix.weights[first..]);
            let training = training_rows.saturating_sub(first).min(scores.len());
            let [mut loss, mut held_out] = [MeanLoss::default(); 2];
            for row in 0..training {
                gradients[row] =
                    gradient(self.tree_options.task, &mut loss, scores[row], labels[row], weights[row]);
                if self.subsample < 1.0 && unit(mix(draw ^ (first + row) as u64)) >= self.subsample {
                    gradients[row] = [0.0; 2];
                }
            }
            for row in training..scores.len() {
                held_out.add(self.tree_options.task, scores[row], labels[row], weights[row]);
            }
            [loss, held_out]
        };
        let chunks = scores.par_chunks_mut(CHUNK_ROWS).zip(gradients.par_chunks_mut(CHUNK_ROWS));
        let mut losses = [MeanLoss::default(); 2];
        for parts in chunks.enumerate().map(of_chunk).collect::<Vec<_>>() {
            losses.iter_mut().zip(parts).for_each(|(loss, part)| loss.merge(part));
        }
        losses
    }
}

impl Learner for Boosting {
    fn task(&self) -> Task {
        self.tree_options.task
    }

    fn inputs(&self) -> Inputs {
        Inputs::FiniteOrMissing
    }

    fn can_regress(&self) -> bool {
        true
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let TreeOptions { task, min_leaf, feature_share, seed, .. } = self.tree_options;
        let min_leaf = min_leaf.unwrap_or(DEFAULT_MIN_LEAF);
        let (training_rows, mut parted) = self.stopping.hold_out(data, task)?;
        let data = parted.as_mut().unwrap_or(data);
        let matrix = Matrix::new(data, &self.tree_options, min_leaf, 24 + Grower::BYTES_PER_ROW)?;
        let totals = data.rows.totals();
        let most = self.trees.unwrap_or(if training_rows < totals.rows {
            TREES_WITH_HOLDOUT
        } else {
            TREES_WITHOUT_HOLDOUT
        });
        let options = GrowerOptions {
            tree_options: self.tree_options,
            min_leaf,
            l2: self.l2,
            features_per_split: (feature_share.unwrap_or(1.0) * matrix.features.len() as f64).ceil() as usize,
            hessian_is_weight: task == Task::Regression,
            threads: rayon::current_num_threads(),
        };
        let (base, output) = match task {
            Task::Classification => (log_odds(totals.clicks / totals.weight), Output::Logistic),
            Task::Regression => (totals.clicks / totals.weight, Output::Value),
        };
        let (scores, gradients) = (vec![base; totals.rows], vec![[0.0; 2]; totals.rows]);
        let mut round = Round { matrix: &matrix, training_rows, scores, gradients };
        let (mut grower, mut random, mut trees) =
            (Grower::new(&matrix, options), Random::new(seed), Vec::new());
        let mut lease = data.reserve_for("the trees", 0)?;
        let mut progress = Progress::new(&**data.rows.host(), self.stopping, self.learning_rate);
        loop {
            let [loss, held_out] = self.advance(&mut round, &grower, random.bits());
            progress.record(loss.value(), held_out.value())?;
            if trees.len() == most || progress.has_stalled() {
                break;
            }
            let total = make_exact(&mut round.gradients);
            let tree = grower.grow(&round.gradients, total, &mut random)?;
            lease.require("the trees", lease.bytes() + 2 * size_of::<Node>() * tree.len())?;
            trees.push(tree);
        }
        let (history, converged) = progress.finish()?;
        trees.truncate(history.iterations);
        let trained =
            trained(self, Ensemble::new(base, self.learning_rate, trees), output, history, min_leaf);
        Ok(Trained { converged, ..trained }.with("trees", most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gradients_match_finite_differences() {
        const STEP: f64 = 1e-4;
        let mut random = Random::new(1);
        for (task, share) in [(Task::Classification, 1.0), (Task::Regression, 0.5)] {
            for _ in 0..200 {
                let (score, label, weight) =
                    (5.0 * random.signed(), random.unit(), 0.1 + 3.0 * random.unit());
                let [below, here, above] = [-STEP, 0.0, STEP].map(|step| {
                    let mut loss = MeanLoss::default();
                    loss.add(task, score + step, label, weight);
                    share * weight * loss.value().unwrap()
                });
                let [negative_gradient, hessian] =
                    gradient(task, &mut MeanLoss::default(), score, label, weight);
                assert!((negative_gradient - (below - above) / (2.0 * STEP)).abs() < 1e-7);
                assert!((hessian - (below - 2.0 * here + above) / STEP / STEP).abs() < 1e-5);
            }
        }
    }
}
