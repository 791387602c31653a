//! Fitted trees, and how they score a row.

use super::categories::{Categories, Input};
use crate::rows::Row;
use crate::scratch::Scratch;

/// Bounds the recursion over a stored tree, and the length of a printed rule.
pub const MAX_DEPTH: usize = 256;

/// A split or a leaf.
#[derive(Clone, Copy, Debug, Default)]
pub struct Node {
    /// The left child's position in the tree, with the right one after it; 0 in a leaf.
    pub left: u32,
    /// A position in [`Ensemble::features`], or in the categories' inputs.
    pub feature: u32,
    pub is_on_input: bool,
    /// For a split on an [`Input::Level`], the levels that go right, as bits. Otherwise 0.
    pub levels: u64,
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
        if self.levels != 0 {
            return self.levels.wrapping_shr(value as u32) & 1 != 0;
        }
        if self.missing_goes_left { value > self.number } else { (value > self.number) | value.is_nan() }
    }
}

/// Its sum is `base + scale * (the sum of each tree's leaf)`.
#[derive(Clone)]
pub struct Ensemble {
    /// The indices that splits use directly, and then those of the categories' levels.
    pub features: Vec<u32>,
    pub categories: Categories,
    pub base: f64,
    pub scale: f64,
    pub trees: Vec<Vec<Node>>,
}

/// What a split reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The vector's value at this index.
    Index(u32),
    Input(Input),
}

/// The range or the levels of one source that the splits above a leaf allow.
#[derive(Clone, Copy, Debug)]
pub struct Condition {
    pub source: Source,
    /// For an [`Input::Level`], as bits.
    pub levels: u64,
    pub above: f64,
    pub at_most: f64,
    pub or_missing: bool,
}

impl Ensemble {
    /// From trees whose splits hold their features' own indices.
    pub fn new(base: f64, scale: f64, mut trees: Vec<Vec<Node>>) -> Self {
        let (mut positions, mut features) = (foldhash::HashMap::default(), Vec::new());
        for node in trees.iter_mut().flatten().filter(|node| node.left != 0 && !node.is_on_input) {
            node.feature = *positions.entry(node.feature).or_insert_with(|| {
                features.push(node.feature);
                features.len() as u32 - 1
            });
        }
        Self { features, categories: Categories::default(), base, scale, trees }
    }

    /// Adds the part of `categories` that the splits use. `levels` has the index of each of their levels.
    pub fn with_categories(mut self, mut categories: Categories, levels: &[u32]) -> Self {
        let mut splits: Vec<&mut Node> =
            self.trees.iter_mut().flatten().filter(|node| node.is_on_input).collect();
        let mut is_used = vec![false; categories.inputs.len()];
        splits.iter().for_each(|node| is_used[node.feature as usize] = true);
        let positions: Vec<u32> = is_used
            .iter()
            .scan(0, |used, &is_used| Some(std::mem::replace(used, *used + u32::from(is_used))))
            .collect();
        splits.iter_mut().for_each(|node| node.feature = positions[node.feature as usize]);
        self.features.extend(categories.retain(&is_used).into_iter().map(|place| levels[place]));
        Self { categories, ..self }
    }

    pub fn has_categories(&self) -> bool {
        !self.categories.inputs.is_empty()
    }

    /// How many features splits use directly.
    #[inline]
    fn direct_features(&self) -> usize {
        self.features.len() - self.categories.levels()
    }

    /// How many values [`Self::read`] gives: the categories' inputs, and then the direct features.
    pub fn values(&self) -> usize {
        self.categories.inputs.len() + self.direct_features()
    }

    /// The position of a split's value among those.
    #[inline(always)]
    pub fn value_of(&self, split: &Node) -> usize {
        split.feature as usize + if split.is_on_input { 0 } else { self.categories.inputs.len() }
    }

    pub fn source(&self, value: usize) -> Source {
        match self.categories.inputs.get(value) {
            Some(&input) => Source::Input(input),
            None => Source::Index(self.features[value - self.categories.inputs.len()]),
        }
    }

    /// The indices of a category's levels, from level 1 on.
    pub fn levels_of(&self, category: u32) -> &[u32] {
        &self.features[self.direct_features()..][self.categories.span(category)]
    }

    pub fn is_sound(&self) -> bool {
        (self.base + self.scale).is_finite()
            && self.categories.is_sound()
            && self.categories.levels() <= self.features.len()
            && self.trees.iter().all(|tree| self.is_tree(tree))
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
                Some(children @ [0, 0]) if left > position && self.is_split(node) => children.fill(depth + 1),
                _ => return false,
            }
        }
        !nodes.is_empty()
    }

    /// Whether a split reads a value that there is, and has a set just if that is a level.
    fn is_split(&self, node: &Node) -> bool {
        match self.categories.inputs.get(node.feature as usize).filter(|_| node.is_on_input) {
            Some(Input::Level(_)) => node.levels != 0 && node.levels & 1 == 0,
            Some(_) => node.levels == 0,
            None => !node.is_on_input && node.levels == 0 && (node.feature as usize) < self.direct_features(),
        }
    }

    /// Puts a row's values in `scratch.values`, and its level of each category in `scratch.levels`.
    /// Call [`Self::clear`] before the next row.
    #[inline]
    pub fn read(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) {
        let Scratch { inputs, values, levels, .. } = scratch;
        let (computed, direct) = (self.categories.inputs.len(), self.direct_features());
        if values.len() < computed + direct {
            values.resize(computed + direct, 0.0);
        }
        inputs.clear();
        levels.clear();
        levels.resize(self.categories.ends.len(), 0);
        row.for_each(|index, value| match position_of(index) {
            position if position < direct => {
                values[computed + position] = value;
                inputs.push((computed + position, value));
            }
            position if position < self.features.len() && value != 0.0 => {
                self.categories.note_level(position - direct, levels)
            }
            _ => {}
        });
        self.categories.compute(levels, values);
    }

    #[inline]
    pub fn clear(&self, scratch: &mut Scratch) {
        scratch.values[..self.categories.inputs.len()].fill(0.0);
        scratch.inputs.iter().for_each(|&(position, _)| scratch.values[position] = 0.0);
    }

    /// The leaf of one of the trees for the `values` that [`Self::read`] gave.
    #[inline(always)]
    pub fn leaf<'a>(&self, tree: &'a [Node], values: &[f64]) -> &'a Node {
        let mut node = &tree[0];
        while node.left != 0 {
            let goes_right = node.goes_right(values[self.value_of(node)]);
            node = &tree[node.left as usize + goes_right as usize];
        }
        node
    }

    #[inline]
    pub fn sum(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        self.read(row, position_of, scratch);
        let values = &scratch.values[..];
        let mut sum = 0.0;
        for tree in &self.trees {
            sum += self.leaf(tree, values).number;
        }
        self.clear(scratch);
        self.base + self.scale * sum
    }

    /// The total gain of the splits on each source.
    pub fn source_gains(&self) -> Vec<(Source, f64)> {
        let mut gains: Vec<_> = (0..self.values()).map(|value| (self.source(value), 0.0)).collect();
        let splits = self.trees.iter().flatten().filter(|node| node.left != 0);
        splits.for_each(|node| gains[self.value_of(node)].1 += node.gain);
        gains
    }

    /// The same by index, without the categories' inputs.
    pub fn gains(&self) -> Vec<(u32, f64)> {
        let by_index =
            |(source, gain)| if let Source::Index(index) = source { Some((index, gain)) } else { None };
        self.source_gains().into_iter().filter_map(by_index).collect()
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
            let source = self.source(self.value_of(node));
            let own =
                conditions.iter().position(|condition| condition.source == source).unwrap_or_else(|| {
                    conditions.push(Condition {
                        source,
                        levels: u64::MAX,
                        above: f64::NEG_INFINITY,
                        at_most: f64::MAX,
                        or_missing: node.has_missing,
                    });
                    conditions.len() - 1
                });
            let mut right = conditions.clone();
            right[own].levels &= node.levels;
            conditions[own].levels &= !node.levels;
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
