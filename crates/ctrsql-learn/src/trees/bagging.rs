//! A single decision tree, or a random forest (Breiman, "Random Forests", 2001).
//!
//! Each tree minimises the weighted squared error of the label, which for two classes is the Gini
//! impurity. In the terms of `grow.rs`, a row's negative gradient is `weight · (label − base)`, its
//! hessian is `weight`, and `l2` is 0, so a leaf holds its rows' mean label. A forest averages trees
//! that each see a Poisson bootstrap of the rows, and random features at each split. Its validation
//! loss is the out-of-bag loss.

use std::f64::consts::TAU;

use rayon::prelude::*;
use serde::Serialize;

use super::grow::{Grower, GrowerOptions};
use super::histogram::{GradientPair, make_exact};
use super::matrix::Matrix;
use super::model::{Ensemble, Node};
use super::options::TreeOptions;
use super::trained::trained;
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::{History, Inputs, Learner, MeanLoss, Output, Parameters, Task, Trained};
use crate::link::log_odds;
use crate::random::{Random, mix};

/// Above this mean, a Poisson draw is approximated by a normal one, which takes constant time.
const MAX_EXACT_POISSON_MEAN: f64 = 30.0;
/// By default a tree has at most about this many leaves, which bounds the model's size on a large log.
const DEFAULT_MAX_LEAVES: usize = 10_000;
/// The default `min_leaf` on a small table: the usual node size of a regression forest.
const DEFAULT_MIN_LEAF: usize = 5;

/// The options of `tree_train` and `forest_train`.
#[derive(Serialize)]
pub struct Bagging {
    #[serde(flatten)]
    pub tree_options: TreeOptions,
    pub trees: usize,
    /// The size of each tree's sample, drawn with replacement, as a share of the rows. `None` takes each row once.
    pub subsample: Option<f64>,
}

/// A Poisson draw.
fn poisson(mean: f64, random: &mut Random) -> f64 {
    if mean > MAX_EXACT_POISSON_MEAN {
        let normal = (-2.0 * (1.0 - random.unit()).ln()).sqrt() * (TAU * random.unit()).cos();
        return (mean + normal * mean.sqrt()).round().max(0.0);
    }
    let (mut count, mut chance) = (0.0, (-mean).exp());
    let mut rest = random.unit() - chance;
    while rest > 0.0 && chance > 0.0 {
        count += 1.0;
        chance *= mean / count;
        rest -= chance;
    }
    count
}

/// For each row, the sum and number of its leaves: in all trees, and in those that did not draw it.
struct Votes(Vec<[(f64, f64); 2]>);

impl Votes {
    fn add(&mut self, grower: &Grower) {
        let votes = &mut self.0[..];
        for leaf in &grower.leaves {
            for (kinds, rows) in (1..).zip(grower.rows_of(leaf)) {
                for &row in rows {
                    for vote in &mut votes[row as usize][..kinds] {
                        *vote = (vote.0 + leaf.value, vote.1 + 1.0);
                    }
                }
            }
        }
    }

    fn loss(&self, kind: usize, matrix: &Matrix, task: Task, base: f64) -> Option<f64> {
        let mut loss = MeanLoss::default();
        for ((votes, &label), &weight) in self.0.iter().zip(&matrix.labels).zip(&matrix.weights) {
            let (sum, count) = votes[kind];
            if count > 0.0 {
                let mean = base + sum / count;
                loss.add(
                    task,
                    if task == Task::Classification { log_odds(mean) } else { mean },
                    label,
                    weight,
                );
            }
        }
        loss.value()
    }
}

impl Bagging {
    /// A row's weight in one tree. A weight above 1 stands for that many rows, each drawn on its own.
    pub(super) fn drawn_weight(&self, weight: f64, random: &mut Random) -> f64 {
        self.subsample.map_or(weight, |share| weight.min(1.0) * poisson(share * weight.max(1.0), random))
    }

    fn grow(&self, grower: &mut Grower, matrix: &Matrix, base: f64, tree: usize) -> Result<Vec<Node>> {
        let mut random = Random::new(mix(self.tree_options.seed) ^ tree as u64);
        let gradient = |(&label, &weight): (&f64, &f64)| {
            let weight = self.drawn_weight(weight, &mut random);
            [weight * (label - base), weight]
        };
        let mut gradients: Vec<GradientPair> =
            matrix.labels.iter().zip(&matrix.weights).map(gradient).collect();
        if gradients.iter().all(|gradient| gradient[1] == 0.0) {
            return Self { subsample: None, ..*self }.grow(grower, matrix, base, tree);
        }
        let total = make_exact(&mut gradients);
        grower.grow(&gradients, total, &mut random)
    }
}

impl Learner for Bagging {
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
        let TreeOptions { task, min_leaf, feature_share, .. } = self.tree_options;
        let threads = rayon::current_num_threads();
        let at_once = threads.min(self.trees);
        let min_leaf =
            min_leaf.unwrap_or((data.rows.totals().rows / DEFAULT_MAX_LEAVES).max(DEFAULT_MIN_LEAF) as f64);
        if task == Task::Multiclass {
            return self.fit_classes(data, min_leaf);
        }
        let matrix = Matrix::new(
            data,
            &self.tree_options,
            min_leaf,
            32 + at_once * (16 + Grower::BYTES_PER_ROW),
            None,
        )?;
        let (totals, features) = (data.rows.totals(), matrix.features.len().max(1) as f64);
        // The usual defaults: the square root of the features for classes, and a third for regression.
        let (base, output, usual_share) = match task {
            Task::Regression => (totals.clicks / totals.weight, Output::Value, 1.0 / 3.0),
            _ => (0.0, Output::Probability, features.sqrt().recip()),
        };
        let feature_share = feature_share.unwrap_or(usual_share);
        let options = GrowerOptions {
            tree_options: self.tree_options,
            min_leaf,
            l2: 0.0,
            features_per_split: (feature_share * features).ceil() as usize,
            tree_share: 1.0,
            hessian_is_weight: true,
            threads: threads / at_once,
        };
        let mut growers: Vec<Grower> = (0..at_once).map(|_| Grower::new(&matrix, options)).collect();
        let mut lease = data.reserve_for("the trees", 0)?;
        let (mut trees, mut votes) = (Vec::new(), Votes(vec![[(0.0, 0.0); 2]; totals.rows]));
        while trees.len() < self.trees {
            let growers = &mut growers[..at_once.min(self.trees - trees.len())];
            let grow = |(position, grower): (usize, &mut Grower)| {
                self.grow(grower, &matrix, base, trees.len() + position)
            };
            let grown: Vec<Vec<Node>> =
                growers.par_iter_mut().enumerate().map(grow).collect::<Result<_>>()?;
            growers.iter().for_each(|grower| votes.add(grower));
            for mut tree in grown {
                lease.require("the trees", lease.bytes() + 2 * size_of::<Node>() * tree.len())?;
                tree.iter_mut().filter(|node| node.left == 0).for_each(|leaf| leaf.number += base);
                tree.shrink_to_fit();
                trees.push(tree);
            }
            if trees.len() % (8 * at_once) == 0 {
                data.rows.host().report(trees.len(), votes.loss(0, &matrix, task, base).unwrap_or(0.0));
            }
        }
        let [losses, validation_losses] =
            [0, 1].map(|kind| votes.loss(kind, &matrix, task, base).into_iter().collect());
        let history = History { iterations: self.trees, losses, validation_losses };
        let ensemble = Ensemble::new(0.0, 1.0 / self.trees as f64, trees);
        Ok(trained(self, Parameters::Trees(ensemble), output, history, min_leaf)
            .with("feature_share", feature_share))
    }
}
