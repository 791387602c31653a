//! Inverse document frequencies, as in Spark: `ln((documents + 1) / (documents with the feature + 1))`.

use super::summary::Summary;

pub struct Idf {
    /// The features that some document had, rising.
    pub indices: Vec<u32>,
    pub weights: Vec<f64>,
    /// The weight of any other feature.
    pub unseen: f64,
}

impl Idf {
    /// A feature in fewer than `min_docs` documents has the weight 0.
    pub fn fit(summary: &Summary, min_docs: usize) -> Self {
        let weight = |documents: usize| match documents < min_docs {
            true => 0.0,
            false => ((summary.rows as f64 + 1.0) / (documents as f64 + 1.0)).ln(),
        };
        let (indices, weights) =
            summary.features.iter().map(|feature| (feature.index, weight(feature.nonzero))).unzip();
        Self { indices, weights, unseen: weight(0) }
    }

    #[inline]
    pub fn weight(&self, index: u32) -> f64 {
        // One-hot words have no gaps, and need no search.
        match self.indices.get(index as usize) {
            Some(&found) if found == index => self.weights[index as usize],
            _ => self.indices.binary_search(&index).map_or(self.unseen, |position| self.weights[position]),
        }
    }
}
