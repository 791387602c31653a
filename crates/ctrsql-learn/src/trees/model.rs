//! Fitted trees, and how they score a row.

use crate::rows::Row;
use crate::scratch::Scratch;

/// Bounds the recursion over a stored tree, and the length of a printed rule.
pub const MAX_DEPTH: usize = 256;

/// A split or a leaf.
#[derive(Clone, Copy, Debug, Default)]
pub struct Node {
    /// The left child's position in the tree, with the right one after it; 0 in a leaf.
    pub left: u32,
    /// A position in [`Ensemble::features`].
    pub feature: u32,
    pub missing_goes_left: bool,
    /// Whether any training row lacked the feature's value.
    pub has_missing: bool,
    /// A leaf's value, or the largest value that goes left.
    pub number: f64,
    /// The split's gain, as defined in `grow.rs`.
    pub gain: f64,
    /// The cover: the weight of the training rows that reached this node.
    pub weight: f64,
}

impl Node {
    /// Which way a split sends a value. NaN is a missing value.
    #[inline(always)]
    pub fn goes_right(&self, value: f64) -> bool {
        if self.missing_goes_left { value > self.number } else { (value > self.number) | value.is_nan() }
    }
}

/// Its sum is `base + scale * (the sum of each tree's leaf)`.
pub struct Ensemble {
    pub features: Vec<u32>,
    pub base: f64,
    pub scale: f64,
    pub trees: Vec<Vec<Node>>,
}

/// The range of one feature that the splits above a leaf allow.
#[derive(Clone, Copy, Debug)]
pub struct Condition {
    pub index: u32,
    pub above: f64,
    pub at_most: f64,
    pub or_missing: bool,
}

impl Ensemble {
    /// From trees whose splits hold their features' own indices.
    pub fn new(base: f64, scale: f64, mut trees: Vec<Vec<Node>>) -> Self {
        let (mut positions, mut features) = (foldhash::HashMap::default(), Vec::new());
        for node in trees.iter_mut().flatten().filter(|node| node.left != 0) {
            node.feature = *positions.entry(node.feature).or_insert_with(|| {
                features.push(node.feature);
                features.len() as u32 - 1
            });
        }
        Self { features, base, scale, trees }
    }

    pub fn is_sound(&self) -> bool {
        (self.base + self.scale).is_finite() && self.trees.iter().all(|tree| self.is_tree(tree))
    }

    /// Whether each node but the first has one parent, which comes before it.
    fn is_tree(&self, nodes: &[Node]) -> bool {
        let mut depths = vec![0; nodes.len()];
        for (position, node) in nodes.iter().enumerate() {
            let (left, depth) = (node.left as usize, depths[position]);
            let are_finite = [node.number, node.gain, node.weight].iter().all(|number| number.is_finite());
            if !are_finite || (position > 0 && depth == 0) || depth > MAX_DEPTH {
                return false;
            }
            match depths.get_mut(left..left + 2) {
                _ if left == 0 => {}
                Some(children @ [0, 0])
                    if left > position && (node.feature as usize) < self.features.len() =>
                {
                    children.fill(depth + 1)
                }
                _ => return false,
            }
        }
        !nodes.is_empty()
    }

    #[inline]
    pub fn sum(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        let Scratch { inputs, values, .. } = scratch;
        if values.len() < self.features.len() {
            values.resize(self.features.len(), 0.0);
        }
        let values = &mut values[..];
        inputs.clear();
        row.for_each(|index, value| {
            let position = position_of(index);
            if position < values.len() {
                values[position] = value;
                inputs.push((position, value));
            }
        });
        let mut sum = 0.0;
        for tree in &self.trees {
            let tree = &tree[..];
            let mut node = &tree[0];
            while node.left != 0 {
                let goes_right = node.goes_right(values[node.feature as usize]);
                node = &tree[node.left as usize + goes_right as usize];
            }
            sum += node.number;
        }
        inputs.iter().for_each(|&(position, _)| values[position] = 0.0);
        self.base + self.scale * sum
    }

    pub fn gains(&self) -> Vec<(u32, f64)> {
        let mut gains: Vec<_> = self.features.iter().map(|&index| (index, 0.0)).collect();
        let splits = self.trees.iter().flatten().filter(|node| node.left != 0);
        splits.for_each(|node| gains[node.feature as usize].1 += node.gain);
        gains
    }

    /// Visits the leaves of one of the trees from left to right, each with its depth and conditions.
    pub fn visit_leaves<E>(
        &self,
        tree: &[Node],
        mut visit: impl FnMut(&Node, usize, &[Condition]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut waiting = vec![(0, 0, Vec::<Condition>::new())];
        while let Some((position, depth, mut conditions)) = waiting.pop() {
            let node = &tree[position];
            if node.left == 0 {
                visit(node, depth, &conditions)?;
                continue;
            }
            let index = self.features[node.feature as usize];
            let own = conditions.iter().position(|condition| condition.index == index).unwrap_or_else(|| {
                conditions.push(Condition {
                    index,
                    above: f64::NEG_INFINITY,
                    at_most: f64::MAX,
                    or_missing: node.has_missing,
                });
                conditions.len() - 1
            });
            let mut right = conditions.clone();
            right[own].above = right[own].above.max(node.number);
            right[own].or_missing &= !node.missing_goes_left;
            conditions[own].at_most = conditions[own].at_most.min(node.number);
            conditions[own].or_missing &= node.missing_goes_left;
            waiting.push((node.left as usize + 1, depth + 1, right));
            waiting.push((node.left as usize, depth + 1, conditions));
        }
        Ok(())
    }
}
