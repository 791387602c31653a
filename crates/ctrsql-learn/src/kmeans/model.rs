//! A fitted k-means model, and how it finds a row's cluster.

use foldhash::HashMap;

use super::centers::{Centers, Nearest, Point};
use crate::rows::Row;

pub struct Clustering {
    /// The index of each of the centers' features.
    pub indices: Vec<u32>,
    /// The weight of each cluster's training rows.
    pub weights: Vec<f64>,
    /// One for each cluster. Those of bisecting k-means are followed by the two of each split.
    pub centers: Centers,
    /// The cluster that each split divides, or none. Split `s` moves rows to the cluster `s + 1`.
    pub parents: Vec<u32>,
    features: HashMap<u32, u32>,
}

impl Clustering {
    /// `None` if the parts do not fit together. `values` are as [`Centers::new`] takes them.
    pub fn from_parts(
        indices: Vec<u32>,
        dense: usize,
        weights: Vec<f64>,
        parents: Vec<u32>,
        values: Vec<f64>,
    ) -> Option<Self> {
        let count = weights.len() + 2 * parents.len();
        let is_sound = !weights.is_empty()
            && (parents.is_empty() || parents.len() + 1 == weights.len())
            && dense <= indices.len()
            && Some(values.len()) == count.checked_mul(indices.len())
            && values.iter().chain(&weights).all(|number| number.is_finite());
        is_sound.then(|| Self::new(indices, weights, Centers::new(count, dense, values), parents))
    }

    pub(super) fn new(indices: Vec<u32>, weights: Vec<f64>, centers: Centers, parents: Vec<u32>) -> Self {
        Self { features: indices.iter().copied().zip(0..).collect(), indices, weights, centers, parents }
    }

    /// A cluster's center at one index of the vectors.
    pub fn center(&self, cluster: usize, index: u32) -> f64 {
        self.features.get(&index).map_or(0.0, |&feature| self.centers.get(feature as usize, cluster))
    }

    /// `None` if the row's distances overflow. A feature that no training row had is equally far from
    /// every center, and is left out.
    pub fn cluster(&self, row: &Row, point: &mut Point) -> Option<usize> {
        self.centers.load(row, point, |index| Some(*self.features.get(&(index as u32))? as usize));
        let mut nearest = |first: usize, count: usize| {
            let nearest = Nearest::among(self.centers.measure(point, first..first + count));
            nearest.distance.is_finite().then_some(nearest.cluster)
        };
        let k = self.weights.len();
        if self.parents.is_empty() {
            return nearest(0, k);
        }
        let mut cluster = 0;
        for (split, &parent) in self.parents.iter().enumerate() {
            if parent as usize == cluster && nearest(k + 2 * split, 2)? == 1 {
                cluster = split + 1;
            }
        }
        Some(cluster)
    }
}
