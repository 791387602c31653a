//! Bisecting k-means (Steinbach, Karypis and Kumar, "A Comparison of Document Clustering Techniques", 2000).
//!
//! From one cluster of all rows, it splits a cluster in two by 2-means until there are `k`. Each time it
//! takes the split that lowers the loss most. A row finds its cluster by following the splits.

use super::centers::{Centers, Nearest, Point};
use super::lloyd::{Limits, Run, lloyd};
use super::points::{Points, Shape};
use super::search::search;
use super::train::{KMeans, distinct_rows, indistinct};
use crate::Result;
use crate::random::Random;
use crate::rows::RowStore;

struct Leaf {
    rows: RowStore,
    mean: Centers,
    weight: f64,
    loss: f64,
    /// Its best split, once that has been looked for.
    split: Option<Run>,
    is_divisible: bool,
}

impl Leaf {
    fn new(mut rows: RowStore, shape: Shape) -> Result<Self> {
        rows.seal();
        let points = Points::new(&rows, shape)?;
        let (mean, _) = points.means(1, |_| 0)?;
        let [weight, loss] = points.weights_and_losses(&mean)?[0];
        drop(points);
        Ok(Self { is_divisible: distinct_rows(&rows, 2)? == 2, rows, mean, weight, loss, split: None })
    }

    /// The most that a split could lower the loss by.
    fn gain(&self) -> f64 {
        self.loss - self.split.as_ref().map_or(0.0, Run::loss)
    }
}

pub struct Tree {
    /// Each cluster's mean, and then the two centers of each split.
    pub centers: Centers,
    pub weights: Vec<f64>,
    /// The cluster that each split divides. Split `s` moves the smaller part to the new cluster `s + 1`.
    pub parents: Vec<u32>,
    /// With one cluster, and after each split.
    pub losses: Vec<f64>,
    pub converged: bool,
}

pub fn bisect(rows: RowStore, shape: Shape, settings: &KMeans) -> Result<Tree> {
    let mut random = Random::new(settings.seed);
    let mut leaves = vec![Leaf::new(rows, shape)?];
    let (mut splits, mut parents, mut losses, mut converged) = (vec![], vec![], vec![leaves[0].loss], true);
    while leaves.len() < settings.k {
        let divisible = leaves.iter_mut().enumerate().filter(|(_, leaf)| leaf.is_divisible);
        let Some((parent, leaf)) = divisible.max_by(|a, b| a.1.gain().total_cmp(&b.1.gain())) else {
            return Err(indistinct(settings.k));
        };
        let Some(split) = leaf.split.take() else {
            let points = Points::new(&leaf.rows, shape)?;
            let limits = Limits { reports: false, ..settings.limits(leaf.rows.totals().rows) };
            let split = lloyd(&points, search(&points, 2, settings, &mut random)?, limits)?;
            leaf.is_divisible = !split.weights.contains(&0.0);
            leaf.split = Some(split);
            continue;
        };
        let centers =
            split.centers.select(if split.weights[0] < split.weights[1] { &[1, 0] } else { &[0, 1] });
        let (mut parts, mut point) = ([leaf.rows.sibling(), leaf.rows.sibling()], Point::default());
        leaf.rows.try_for_each(|_, row| {
            parts[Nearest::among(centers.distances(&row, &mut point)).cluster].push(row)
        })?;
        if parts.iter().any(|part| part.totals().rows == 0) {
            leaf.is_divisible = false;
            continue;
        }
        let [larger, smaller] = parts;
        leaf.rows = leaf.rows.sibling();
        *leaf = Leaf::new(larger, shape)?;
        leaves.push(Leaf::new(smaller, shape)?);
        converged &= split.converged;
        splits.push(centers);
        parents.push(parent as u32);
        losses.push(leaves.iter().map(|leaf| leaf.loss).sum());
        leaves[0].rows.host().report(parents.len(), losses[parents.len()]);
    }
    let k = leaves.len();
    let centers = Centers::from_fn(3 * k - 2, shape.features, shape.dense, |feature, center| {
        match center.checked_sub(k) {
            None => leaves[center].mean.get(feature, 0),
            Some(side) => splits[side / 2].get(feature, side % 2),
        }
    });
    Ok(Tree { centers, weights: leaves.iter().map(|leaf| leaf.weight).collect(), parents, losses, converged })
}
