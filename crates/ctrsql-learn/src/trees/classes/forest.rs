//! Fitted trees whose leaves hold the share of each class.

use crate::rows::Row;
use crate::scratch::Scratch;
use crate::trees::Ensemble;

/// A class's score is `ensemble.scale` times the sum of its shares in the row's leaves.
pub struct ClassForest {
    /// A leaf's number is its position in `ends`.
    pub ensemble: Ensemble,
    /// Where each leaf's part of the next two lists ends. It lists only the classes that it has.
    pub ends: Vec<u32>,
    pub classes: Vec<u32>,
    pub shares: Vec<f64>,
}

impl ClassForest {
    #[inline]
    fn shares_of(&self, leaf: f64) -> impl Iterator<Item = (usize, f64)> {
        let start = (leaf as usize).checked_sub(1).map_or(0, |before| self.ends[before]);
        let span = start as usize..self.ends[leaf as usize] as usize;
        self.classes[span.clone()]
            .iter()
            .zip(&self.shares[span])
            .map(|(&class, &share)| (class as usize, share))
    }

    pub(crate) fn is_sound(&self, classes: usize) -> bool {
        let mut leaves = self.ensemble.trees.iter().flatten().filter(|node| node.left == 0);
        self.ensemble.is_sound()
            && leaves.all(|leaf| (leaf.number as usize) < self.ends.len())
            && self.ends.is_sorted()
            && self.ends.last().is_some_and(|&end| end as usize == self.classes.len())
            && self.classes.len() == self.shares.len()
            && self.classes.iter().all(|&class| (class as usize) < classes)
            && self.shares.iter().all(|share| (0.0..=1.0).contains(share))
    }

    #[inline]
    pub(crate) fn score(
        &self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        scratch: &mut Scratch,
        scores: &mut [f64],
    ) {
        scores.fill(0.0);
        self.ensemble.read(row, position_of, scratch);
        for tree in &self.ensemble.trees {
            let leaf = self.ensemble.leaf(tree, &scratch.values);
            self.shares_of(leaf.number).for_each(|(class, share)| scores[class] += share);
        }
        self.ensemble.clear(scratch);
        scores.iter_mut().for_each(|score| *score = (*score * self.ensemble.scale).min(1.0));
    }

    /// The same trees, with one class's share in each leaf.
    pub(crate) fn of_class(&self, class: usize) -> Ensemble {
        let mut ensemble = self.ensemble.clone();
        for leaf in ensemble.trees.iter_mut().flatten().filter(|node| node.left == 0) {
            leaf.number = self.shares_of(leaf.number).find(|own| own.0 == class).map_or(0.0, |own| own.1);
        }
        ensemble
    }
}
