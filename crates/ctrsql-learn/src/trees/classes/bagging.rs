//! A decision tree or a random forest of many classes. Its rows and features are drawn as in
//! `trees/bagging.rs`, and it predicts the mean of its leaves' shares.

use rayon::prelude::*;

use super::forest::ClassForest;
use super::gini::{GiniGrower, GiniOptions, Grown};
use crate::classes::{ClassScores, class_shares};
use crate::dataset::Dataset;
use crate::learner::{History, MeanLoss, Output, Task, Trained};
use crate::link::log_odds;
use crate::random::{Random, mix};
use crate::trees::bagging::Bagging;
use crate::trees::histogram::{GradientPair, make_exact};
use crate::trees::matrix::Matrix;
use crate::trees::model::{Ensemble, Node};
use crate::trees::trained::trained;
use crate::{Error, Result};

/// Where labels are noisy, a rare class's share needs leaves of about the square root of the rows over this.
const ROOT_ROWS_PER_LEAF: f64 = 8.0;

/// For each row, the sum and number of its own class's shares: in all trees, and in those that did not draw it.
type Votes = Vec<[(f32, f32); 2]>;

fn loss(votes: &Votes, kind: usize, matrix: &Matrix) -> Option<f64> {
    let mut loss = MeanLoss::default();
    for (votes, &weight) in votes.iter().zip(&matrix.weights).filter(|(votes, _)| votes[kind].1 > 0.0) {
        loss.add(Task::Multiclass, log_odds((votes[kind].0 / votes[kind].1).into()), 1.0, weight);
    }
    loss.value()
}

impl Bagging {
    /// One tree, and the weights of the rows that it drew.
    fn grow_classes(&self, matrix: &Matrix, options: GiniOptions, tree: usize) -> Result<(Grown, Vec<f64>)> {
        let mut random = Random::new(mix(self.tree_options.seed) ^ tree as u64);
        let mut pairs: Vec<GradientPair> =
            matrix.weights.iter().map(|&weight| [0.0, self.drawn_weight(weight, &mut random)]).collect();
        if pairs.iter().all(|pair| pair[1] == 0.0) {
            return Self { subsample: None, ..*self }.grow_classes(matrix, options, tree);
        }
        make_exact(&mut pairs);
        let weights: Vec<f64> = pairs.into_iter().map(|pair| pair[1]).collect();
        Ok((GiniGrower::grow(matrix, options, &weights, &mut random)?, weights))
    }

    /// By default a forest is also grown with larger leaves, and the one of the lower out-of-bag loss is kept.
    pub(in crate::trees) fn fit_classes(&self, data: &mut Dataset, min_leaf: f64) -> Result<Trained> {
        let larger = ((data.rows.totals().rows as f64).sqrt() / ROOT_ROWS_PER_LEAF).round();
        if self.tree_options.min_leaf.is_some() || self.subsample.is_none() || larger < 2.0 * min_leaf {
            return self.fit_leaves(data, min_leaf);
        }
        let (coarse, fine) = (self.fit_leaves(data, larger)?, self.fit_leaves(data, min_leaf)?);
        Ok(if coarse.history.validation_losses < fine.history.validation_losses { coarse } else { fine })
    }

    fn fit_leaves(&self, data: &mut Dataset, min_leaf: f64) -> Result<Trained> {
        let (classes, at_once) =
            (class_shares(&data.rows)?.len(), rayon::current_num_threads().min(self.trees));
        let bytes_per_row = 16 + at_once * (24 + GiniGrower::BYTES_PER_ROW);
        let matrix = Matrix::new(data, &self.tree_options, min_leaf, bytes_per_row, None)?;
        let features = matrix.features.len().max(1) as f64;
        let feature_share = self.tree_options.feature_share.unwrap_or(features.sqrt().recip());
        let features_per_split = (feature_share * features).ceil() as usize;
        let options = GiniOptions { tree_options: self.tree_options, classes, min_leaf, features_per_split };

        let mut lease = data.reserve_for("the trees", 0)?;
        let (mut trees, mut ends, mut listed, mut shares) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut votes: Votes = vec![[(0.0, 0.0); 2]; matrix.labels.len()];
        while trees.len() < self.trees {
            let numbers = (trees.len()..self.trees.min(trees.len() + at_once)).into_par_iter();
            let grown: Vec<_> =
                numbers.map(|tree| self.grow_classes(&matrix, options, tree)).collect::<Result<_>>()?;
            for (Grown { mut nodes, leaves, own_shares }, weights) in grown {
                for ((votes, share), weight) in votes.iter_mut().zip(own_shares).zip(weights) {
                    let kinds = if weight > 0.0 { 1 } else { 2 };
                    votes[..kinds].iter_mut().for_each(|vote| *vote = (vote.0 + share, vote.1 + 1.0));
                }
                let bytes = size_of::<Node>() * nodes.len() + 12 * leaves.iter().map(Vec::len).sum::<usize>();
                lease.require("the trees", lease.bytes() + 2 * bytes)?;
                nodes
                    .iter_mut()
                    .filter(|node| node.left == 0)
                    .for_each(|leaf| leaf.number += ends.len() as f64);
                for leaf in leaves {
                    listed.extend(leaf.iter().map(|own| own.0));
                    shares.extend(leaf.iter().map(|own| own.1));
                    ends.push(u32::try_from(listed.len()).map_err(|_| {
                        Error::Refused(
                            "the leaves hold over 2^32 shares; use fewer or smaller trees".to_owned(),
                        )
                    })?);
                }
                nodes.shrink_to_fit();
                trees.push(nodes);
            }
            if trees.len() % (8 * at_once) == 0 {
                data.rows.host().report(trees.len(), loss(&votes, 0, &matrix).unwrap_or(0.0));
            }
        }
        let [losses, validation_losses] =
            [0, 1].map(|kind| loss(&votes, kind, &matrix).into_iter().collect());
        let history = History { iterations: self.trees, losses, validation_losses };
        let ensemble = Ensemble::new(0.0, 1.0 / self.trees as f64, trees);
        let forest = ClassScores::Forest(ClassForest { ensemble, ends, classes: listed, shares });
        let trained = trained(self, forest.into_parameters(classes), Output::Probability, history, min_leaf);
        Ok(trained.with("feature_share", feature_share))
    }
}
