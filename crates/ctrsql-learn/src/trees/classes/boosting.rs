//! Gradient boosting on the softmax of `K` scores (Friedman, "Greedy Function Approximation: A Gradient
//! Boosting Machine", 2001, algorithm 6).
//!
//! Each round fits a tree for each class `k`, as `trees/boosting.rs` does for one score. With `p` the rows'
//! probabilities at the start of the round,
//!
//! ```text
//! negative gradient = weight · ([label = k] − pₖ),    hessian = weight · K / (K − 1) · pₖ (1 − pₖ)
//! ```
//!
//! The factor allows for all `K` scores moving at once. Categories are split on sets of their frequent levels.

use rayon::prelude::*;

use crate::Result;
use crate::classes::{ClassScores, class_shares, log_shares};
use crate::dataset::Dataset;
use crate::learner::{Output, Parameters, Predictor, Progress, Stopping, Task, Trained};
use crate::link::softmax;
use crate::random::{Random, mix, unit};
use crate::trees::boosting::{Boosting, MIN_HESSIAN};
use crate::trees::categories::encode_as_sets;
use crate::trees::grow::Grower;
use crate::trees::histogram::{CHUNK_ROWS, GradientPair, make_exact};
use crate::trees::matrix::{Matrix, check_size};
use crate::trees::model::{Ensemble, Node};

/// Each row's scores, and the logarithm of the sum of their exponentials at the start of the round.
struct Scores<'a> {
    matrix: &'a Matrix,
    training_rows: usize,
    /// For each class.
    scores: Vec<Vec<f64>>,
    normalizers: Vec<f64>,
}

impl Scores<'_> {
    /// Starts a round. Returns the mean losses of the training and the held-out rows.
    fn normalize(&mut self) -> [Option<f64>; 2] {
        let Self { matrix, training_rows, scores, normalizers } = self;
        let of_chunk = |(chunk, normalizers): (usize, &mut [f64])| {
            let (mut own, mut sums) = (vec![0.0; scores.len()], [(0.0, 0.0); 2]);
            for (row, normalizer) in (chunk * CHUNK_ROWS..).zip(normalizers) {
                own.iter_mut().zip(&*scores).for_each(|(own, scores)| *own = scores[row]);
                let (class, weight) = (matrix.labels[row] as usize, matrix.weights[row]);
                let (loss, sums) = (softmax(&mut own, class), &mut sums[usize::from(row >= *training_rows)]);
                (*normalizer, *sums) = (scores[class][row] + loss, (sums.0 + weight * loss, sums.1 + weight));
            }
            sums
        };
        let parts: Vec<_> = normalizers.par_chunks_mut(CHUNK_ROWS).enumerate().map(of_chunk).collect();
        [0, 1].map(|side| {
            let (loss, weight) =
                parts.iter().fold((0.0, 0.0), |all, part| (all.0 + part[side].0, all.1 + part[side].1));
            (weight > 0.0).then(|| loss / weight)
        })
    }

    /// Sets the training rows' gradients for one class. A row is drawn with the chance `subsample`.
    fn gradients(&self, class: usize, (subsample, draw): (f64, u64), gradients: &mut [GradientPair]) {
        let factor = self.scores.len() as f64 / (self.scores.len() - 1) as f64;
        let rows = gradients[..self.training_rows].par_iter_mut().enumerate().with_min_len(CHUNK_ROWS);
        rows.for_each(|(row, gradient)| {
            let (p, is_own) = (
                (self.scores[class][row] - self.normalizers[row]).exp(),
                self.matrix.labels[row] == class as f64,
            );
            let is_drawn = subsample >= 1.0 || unit(mix(draw ^ row as u64)) < subsample;
            let weight = if is_drawn { self.matrix.weights[row] } else { 0.0 };
            *gradient =
                [weight * (f64::from(is_own) - p), weight * factor * (p * (1.0 - p)).max(MIN_HESSIAN)];
        });
    }
}

impl Boosting {
    pub(in crate::trees) fn fit_classes(&self, data: &mut Dataset, min_leaf: f64) -> Result<Trained> {
        let bases = log_shares(&class_shares(&data.rows)?);
        let (classes, stopping) = (bases.len(), Stopping { validation: self.validation, patience: 0 });
        let (training_rows, mut parted) = stopping.hold_out(data, Task::Multiclass)?;
        let data = parted.as_mut().unwrap_or(data);
        check_size(data)?;
        let mut encoded = if self.categories { encode_as_sets(data)? } else { None };
        let bytes_per_row = 24 + 8 * classes + Grower::BYTES_PER_ROW;
        let matrix = Matrix::new(data, &self.tree_options, min_leaf, bytes_per_row, encoded.as_mut())?;
        let (settled, options) = self.settle(data, &matrix, training_rows, min_leaf)?;

        let rows = matrix.labels.len();
        let scores = bases.iter().map(|&base| vec![base; rows]).collect();
        let mut scores = Scores { matrix: &matrix, training_rows, scores, normalizers: vec![0.0; rows] };
        let (mut grower, mut random) = (Grower::new(&matrix, options), Random::new(self.tree_options.seed));
        let (mut trees, mut gradients) = (vec![Vec::new(); classes], vec![[0.0; 2]; rows]);
        let mut lease = data.reserve_for("the trees", 0)?;
        let stopping = Stopping { patience: settled.patience, ..stopping };
        let mut progress = Progress::new(&**data.rows.host(), stopping, settled.learning_rate);
        loop {
            let [loss, held_out] = scores.normalize();
            progress.record(loss, held_out)?;
            if progress.count() == settled.trees || progress.has_stalled() {
                break;
            }
            let sample = (self.subsample, random.bits());
            for (class, trees) in trees.iter_mut().enumerate() {
                scores.gradients(class, sample, &mut gradients);
                let total = make_exact(&mut gradients);
                let tree = grower.grow(&gradients, total, &mut random)?;
                lease.require("the trees", lease.bytes() + 2 * size_of::<Node>() * tree.len())?;
                trees.push(tree);
                grower.add_leaves(&mut scores.scores[class], settled.learning_rate);
            }
        }
        let (history, converged) = progress.finish()?;
        let part = |(mut trees, base): (Vec<Vec<Node>>, f64)| {
            trees.truncate(history.iterations);
            let mut ensemble = Ensemble::new(base, settled.learning_rate, trees);
            if let Some(encoded) = &encoded {
                ensemble = ensemble.with_categories(encoded.categories.clone(), &encoded.levels);
            }
            Predictor::new(Parameters::Trees(ensemble), Output::Margin)
        };
        let parameters =
            ClassScores::Boosted(trees.into_iter().zip(bases).map(part).collect()).into_parameters(classes);
        Ok(Trained { converged, ..self.trained(settled, parameters, Output::Probability, history, min_leaf) })
    }
}
