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
//!
//! With `categories`, the training rows may have several orders, each with its own statistics and so its
//! own scores. The trees take turns among them, and each tree is added to all.

use rayon::prelude::*;
use serde::Serialize;

use super::categories::encode;
use super::grow::{Grower, GrowerOptions};
use super::histogram::{CHUNK_ROWS, GradientPair, make_exact};
use super::matrix::{Matrix, check_size};
use super::model::{Ensemble, Node};
use super::options::TreeOptions;
use super::trained::trained;
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::{
    History, Inputs, Learner, MeanLoss, Output, Parameters, Progress, Stopping, Task, Trained,
};
use crate::link::log_odds;
use crate::random::{Random, mix, unit};

/// Keeps a leaf's step finite where its rows are all but certain.
pub(super) const MIN_HESSIAN: f64 = 1e-9;
/// LightGBM's default for `min_data_in_leaf`.
const DEFAULT_MIN_LEAF: f64 = 20.0;

/// What the options come to when they are left to the learner.
#[derive(Clone, Copy)]
pub(super) struct Defaults {
    pub trees: usize,
    pub learning_rate: f64,
    leaves: usize,
    l2: f64,
    pub patience: usize,
}

impl Defaults {
    /// LightGBM's, but for `l2`, which steadies leaves that have few clicks.
    const WITHOUT_HOLDOUT: Self = Self { trees: 100, learning_rate: 0.1, leaves: 31, l2: 1.0, patience: 20 };
    /// Early stopping will usually end the fit sooner.
    const WITH_HOLDOUT: Self = Self { trees: 500, ..Self::WITHOUT_HOLDOUT };

    /// Sets and statistics give a tree many more ways to fit noise, so a small log gets small, slow steps.
    fn with_categories(rows: f64) -> Self {
        const SMALL_LOG_ROWS: f64 = 100_000.0;
        // 12 leaves for 20,000 rows, and 63 from about 600,000.
        let leaves = ((rows.sqrt() / 12.0).round() as usize).clamp(8, 63);
        let learning_rate = if rows < SMALL_LOG_ROWS { 0.05 } else { 0.1 };
        Self { trees: 1000, learning_rate, leaves, l2: 10.0, patience: 40 }
    }
}

/// With categories, each tree chooses among this share of the features and inputs. Many of them say much
/// the same, so the trees gain variety and speed...
const TREE_SHARE: f64 = 0.3;
/// ...but it has at least this many.
const MIN_TREE_CANDIDATES: f64 = 24.0;

/// The options of `gbdt_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Boosting {
    #[serde(flatten)]
    pub tree_options: TreeOptions,
    pub trees: Option<usize>,
    pub learning_rate: Option<f64>,
    pub l2: Option<f64>,
    pub subsample: f64,
    /// Whether a field's levels are split as a category, and not one at a time.
    pub categories: bool,
    /// The most combinations of categories that get target statistics.
    pub combinations: usize,
    /// The share of the rows to hold out.
    pub validation: f64,
    pub patience: Option<usize>,
}

/// Adds a row's loss, and returns the negative gradient and the hessian of its log loss or half its squared error.
#[inline(always)]
fn gradient(task: Task, loss: &mut MeanLoss, score: f64, label: f64, weight: f64) -> GradientPair {
    let prediction = loss.add(task, score, label, weight);
    let hessian = match task {
        Task::Regression => 1.0,
        _ => (prediction * (1.0 - prediction)).max(MIN_HESSIAN),
    };
    [weight * (label - prediction), weight * hessian]
}

struct Round<'a> {
    matrix: &'a Matrix,
    training_rows: usize,
    /// For each order of the rows, since their target statistics differ.
    scores: Vec<Vec<f64>>,
    gradients: Vec<GradientPair>,
}

impl Boosting {
    /// The options in effect on these rows, and those of their trees.
    pub(super) fn settle(
        &self,
        data: &mut Dataset,
        matrix: &Matrix,
        training_rows: usize,
        min_leaf: f64,
    ) -> Result<(Defaults, GrowerOptions)> {
        let (candidates, has_categories) =
            (matrix.features.len() + matrix.inputs.len(), !matrix.inputs.is_empty());
        let tree_share = if has_categories {
            (MIN_TREE_CANDIDATES / candidates as f64).clamp(TREE_SHARE, 1.0)
        } else {
            1.0
        };
        let totals = data.rows.totals();
        let defaults = match has_categories {
            _ if training_rows == totals.rows => Defaults::WITHOUT_HOLDOUT,
            true => Defaults::with_categories(totals.weight.max(totals.rows as f64)),
            false => Defaults::WITH_HOLDOUT,
        };
        let settled @ Defaults { trees, leaves, l2, .. } = Defaults {
            trees: self.trees.unwrap_or(defaults.trees),
            learning_rate: self.learning_rate.unwrap_or(defaults.learning_rate),
            leaves: self.tree_options.leaves.unwrap_or(defaults.leaves),
            l2: self.l2.unwrap_or(defaults.l2),
            patience: self.patience.unwrap_or(defaults.patience),
        };
        // The rows are not read again, so they give way to the histograms and the trees.
        let histograms = size_of::<GradientPair>() * matrix.bins() * (leaves + rayon::current_num_threads());
        data.rows.make_room(2 * histograms + 4 * size_of::<Node>() * leaves * trees)?;
        let feature_share = self.tree_options.feature_share.unwrap_or(1.0);
        let options = GrowerOptions {
            tree_options: TreeOptions { leaves: Some(leaves), ..self.tree_options },
            min_leaf,
            l2,
            features_per_split: (feature_share * (tree_share * candidates as f64).ceil()).ceil() as usize,
            tree_share,
            hessian_is_weight: self.tree_options.task == Task::Regression,
            threads: rayon::current_num_threads(),
        };
        Ok((settled, options))
    }

    /// The result, with the options that were in effect.
    pub(super) fn trained(
        &self,
        settled: Defaults,
        parameters: Parameters,
        output: Output,
        history: History,
        min_leaf: f64,
    ) -> Trained {
        let Defaults { trees, learning_rate, leaves, l2, patience } = settled;
        let trained = trained(self, parameters, output, history, min_leaf).with("trees", trees);
        trained
            .with("learning_rate", learning_rate)
            .with("leaves", leaves)
            .with("l2", l2)
            .with("patience", patience)
    }

    /// Adds the last tree to the scores of every order.
    fn add_tree(round: &mut Round, grower: &Grower, learning_rate: f64) {
        round.scores.par_iter_mut().enumerate().for_each(|(order, scores)| match order == grower.order {
            true => grower.add_leaves(scores, learning_rate),
            false => (scores.par_chunks_mut(CHUNK_ROWS).enumerate())
                .for_each(|(chunk, scores)| grower.add_to(order, chunk * CHUNK_ROWS, scores, learning_rate)),
        });
    }

    /// Works out the gradients for the next tree. Returns the losses of the training and the held-out rows.
    fn advance(&self, round: &mut Round, order: usize, draw: u64) -> [MeanLoss; 2] {
        let Round { matrix, training_rows, scores, gradients } = round;
        let of_chunk = |(chunk, (scores, gradients)): (usize, (&[f64], &mut [GradientPair]))| {
            let first = chunk * CHUNK_ROWS;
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
        let chunks = scores[order].par_chunks(CHUNK_ROWS).zip(gradients.par_chunks_mut(CHUNK_ROWS));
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
        let TreeOptions { task, min_leaf, seed, .. } = self.tree_options;
        let min_leaf = min_leaf.unwrap_or(DEFAULT_MIN_LEAF);
        if task == Task::Multiclass {
            return self.fit_classes(data, min_leaf);
        }
        let stopping = Stopping { validation: self.validation, patience: 0 };
        let (training_rows, mut parted) = stopping.hold_out(data, task)?;
        let data = parted.as_mut().unwrap_or(data);
        check_size(data)?;
        let mut encoded = match self.categories {
            true => encode(data, training_rows, &self.tree_options, self.combinations)?,
            false => None,
        };
        let orders = encoded.as_ref().map_or(1, |encoded| encoded.orders);
        let bytes_per_row = 16 + 8 * orders + Grower::BYTES_PER_ROW;
        let matrix = Matrix::new(data, &self.tree_options, min_leaf, bytes_per_row, encoded.as_mut())?;
        let (settled, options) = self.settle(data, &matrix, training_rows, min_leaf)?;
        let (Defaults { trees: most, learning_rate, patience, .. }, totals) = (settled, data.rows.totals());
        let (base, output) = match task {
            Task::Regression => (totals.clicks / totals.weight, Output::Value),
            _ => (log_odds(totals.clicks / totals.weight), Output::Logistic),
        };
        let (scores, gradients) = (vec![vec![base; totals.rows]; orders], vec![[0.0; 2]; totals.rows]);
        let mut round = Round { matrix: &matrix, training_rows, scores, gradients };
        let (mut grower, mut random, mut trees) =
            (Grower::new(&matrix, options), Random::new(seed), Vec::new());
        let mut lease = data.reserve_for("the trees", 0)?;
        let mut progress =
            Progress::new(&**data.rows.host(), Stopping { patience, ..stopping }, learning_rate);
        loop {
            grower.order = trees.len() % orders;
            let [loss, held_out] = self.advance(&mut round, grower.order, random.bits());
            progress.record(loss.value(), held_out.value())?;
            if trees.len() == most || progress.has_stalled() {
                break;
            }
            let total = make_exact(&mut round.gradients);
            let tree = grower.grow(&round.gradients, total, &mut random)?;
            lease.require("the trees", lease.bytes() + 2 * size_of::<Node>() * tree.len())?;
            trees.push(tree);
            Self::add_tree(&mut round, &grower, learning_rate);
        }
        let (history, converged) = progress.finish()?;
        trees.truncate(history.iterations);
        let mut ensemble = Ensemble::new(base, learning_rate, trees);
        if let Some(encoded) = encoded {
            ensemble = ensemble.with_categories(encoded.categories, &encoded.levels);
        }
        Ok(Trained {
            converged,
            ..self.trained(settled, Parameters::Trees(ensemble), output, history, min_leaf)
        })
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
