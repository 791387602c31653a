//! Grows one tree that fits the rows' gradients, by the second-order objective of XGBoost (Chen and
//! Guestrin, "XGBoost: A Scalable Tree Boosting System", 2016).
//!
//! Let `G` be the sum of the negative gradients of a node's rows, and `H` the sum of their hessians.
//! A leaf's value `v` minimises `−G v + ½ (H + l2) v²`, so
//!
//! ```text
//! v = G / (H + l2),    gain = G_left² / (H_left + l2) + G_right² / (H_right + l2) − G² / (H + l2)
//! ```
//!
//! With a limit on the leaves, the split of the largest gain is made first. Only the smaller child's
//! histogram is built from its rows; the larger child's is the parent's less that one.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::categories::SET_LEVELS;
use super::histogram::{CHUNK_ROWS, GradientPair, add_bins, add_inputs, add_rows, visit_bin_ranges};
use super::matrix::Matrix;
use super::model::Node;
use super::options::TreeOptions;
use super::split::{Split, SplitFinder};
use crate::random::Random;
use crate::{Lease, Result};

/// A gain below this share of the split's score is rounding noise.
const MIN_GAIN_SHARE: f64 = 1e-12;
/// Sums of rounded hessians may fall short of `min_leaf` by this share.
const HESSIAN_ROUNDING: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct GrowerOptions {
    pub tree_options: TreeOptions,
    pub min_leaf: f64,
    pub l2: f64,
    pub features_per_split: usize,
    /// The share of the candidates that each tree chooses from.
    pub tree_share: f64,
    /// Whether a row's hessian is its weight. If not, a side's weight is estimated from its hessian.
    pub hessian_is_weight: bool,
    /// The threads that one tree may use.
    pub threads: usize,
}

/// A node's rows: those that it is fitted to, and the held-out or unsampled ones that only follow its splits.
type Spans = [Range<usize>; 2];

pub struct Leaf {
    node: usize,
    pub value: f64,
    spans: Spans,
}

/// A node, with its rows and their sums.
#[derive(Clone)]
struct NodeRows {
    node: usize,
    depth: usize,
    spans: Spans,
    sums: GradientPair,
    weight: f64,
}

/// A node whose best split has been found, but not yet made.
struct PendingSplit {
    node_rows: NodeRows,
    split: Split,
    gain: f64,
    histogram: Vec<GradientPair>,
    candidates: Vec<u32>,
}

/// A split that was made: of which node, on which candidate, and which bins went left.
struct MadeSplit {
    node: usize,
    candidate: usize,
    goes_left: [bool; 256],
}

pub struct Grower<'a> {
    /// The order of the rows whose target statistics the next tree is grown on.
    pub order: usize,
    noise: f64,
    /// Of the last tree. The children of the `n`th are the nodes `2n + 1` and `2n + 2`.
    made_splits: Vec<MadeSplit>,
    matrix: &'a Matrix,
    options: GrowerOptions,
    rows: [Vec<u32>; 2],
    right: Vec<u32>,
    nodes: Vec<Node>,
    pending_splits: Vec<PendingSplit>,
    /// Of the last tree.
    pub leaves: Vec<Leaf>,
    spare_histograms: Vec<Vec<GradientPair>>,
    lease: Lease,
}

impl<'a> Grower<'a> {
    pub const BYTES_PER_ROW: usize = 12;

    pub fn new(matrix: &'a Matrix, options: GrowerOptions) -> Self {
        Self {
            order: 0,
            noise: 0.0,
            made_splits: Vec::new(),
            matrix,
            options,
            rows: Default::default(),
            right: vec![0; matrix.labels.len()],
            nodes: Vec::new(),
            pending_splits: Vec::new(),
            leaves: Vec::new(),
            spare_histograms: Vec::new(),
            lease: Lease::new(Arc::clone(matrix.lease.host())),
        }
    }

    /// A leaf's rows, ascending: those that it was fitted to, and the others.
    pub fn rows_of(&self, leaf: &Leaf) -> [&[u32]; 2] {
        [0, 1].map(|part| &self.rows[part][leaf.spans[part].clone()])
    }

    /// Adds `scale` times the last tree to every row's score.
    pub fn add_leaves(&self, scores: &mut [f64], scale: f64) {
        scores.par_chunks_mut(CHUNK_ROWS).enumerate().for_each(|(chunk, scores)| {
            let first = chunk * CHUNK_ROWS;
            for leaf in &self.leaves {
                for rows in self.rows_of(leaf) {
                    let [start, end] = [first, first + scores.len()]
                        .map(|bound| rows.partition_point(|&row| (row as usize) < bound));
                    for &row in &rows[start..end] {
                        scores[row as usize - first] += scale * leaf.value;
                    }
                }
            }
        })
    }

    /// Adds `scale` times the last tree to the scores of the rows from `first` on, as another order has them.
    pub fn add_to(&self, order: usize, first: usize, scores: &mut [f64], scale: f64) {
        let mut rows: Vec<u32> = (first as u32..).take(scores.len()).collect();
        let (mut right, mut spans) = (vec![0; rows.len()], vec![(0, rows.len())]);
        for MadeSplit { node, candidate, goes_left } in &self.made_splits {
            let (start, end) = spans[*node];
            let middle = start
                + self.matrix.partition(*candidate, order, goes_left, &mut rows[start..end], &mut right);
            rows[middle..end].copy_from_slice(&right[..end - middle]);
            spans.extend([(start, middle), (middle, end)]);
        }
        for leaf in &self.leaves {
            let (start, end) = spans[leaf.node];
            rows[start..end].iter().for_each(|&row| scores[row as usize - first] += scale * leaf.value);
        }
    }

    /// Fits the rows whose hessian is not zero. `gradients` must be exact, and `total` their sum.
    pub fn grow(
        &mut self,
        gradients: &[GradientPair],
        total: GradientPair,
        random: &mut Random,
    ) -> Result<Vec<Node>> {
        let [fitted, others] = &mut self.rows;
        fitted.clear();
        others.clear();
        for (row, gradient) in gradients.iter().enumerate() {
            if gradient[1] > 0.0 { fitted.push(row as u32) } else { others.push(row as u32) }
        }
        let spans = [0..fitted.len(), 0..others.len()];
        self.leaves.clear();
        self.made_splits.clear();
        self.nodes.push(Node::default());
        let root = self.new_node(0, 0, spans, total);
        let mut candidates: Vec<u32> =
            (0..(self.matrix.features.len() + self.matrix.inputs.len()) as u32).collect();
        if self.options.tree_share < 1.0 {
            random.shuffle(&mut candidates);
            candidates.truncate((self.options.tree_share * candidates.len() as f64).ceil() as usize);
            candidates.sort_unstable();
        }
        if !self.matrix.inputs.is_empty() {
            self.noise = noise(gradients, &self.matrix.weights, &self.rows[0]);
        }
        let histogram = self.histogram(&root, &candidates, gradients)?;
        self.find_split(root, histogram, candidates, random);

        while self
            .options
            .tree_options
            .leaves
            .is_none_or(|most| self.leaves.len() + self.pending_splits.len() < most)
        {
            self.lease.check_cancelled()?;
            // Without a limit the order is free, and depth first holds the fewest histograms.
            let by_gain =
                |a: &usize, b: &usize| self.pending_splits[*a].gain.total_cmp(&self.pending_splits[*b].gain);
            let mut positions = 0..self.pending_splits.len();
            let next = if self.options.tree_options.leaves.is_some() {
                positions.max_by(by_gain)
            } else {
                positions.next_back()
            };
            let Some(next) = next else { break };
            let pending = self.pending_splits.swap_remove(next);
            self.split(pending, gradients, random)?;
        }
        while let Some(pending) = self.pending_splits.pop() {
            self.spare_histograms.push(pending.histogram);
            self.make_leaf(pending.node_rows);
        }
        Ok(std::mem::take(&mut self.nodes))
    }

    fn new_node(&self, node: usize, depth: usize, spans: Spans, sums: GradientPair) -> NodeRows {
        let rows = &self.rows[0][spans[0].clone()];
        let weight = match self.options.hessian_is_weight {
            true => sums[1],
            false if self.matrix.is_weighted => {
                rows.iter().map(|&row| self.matrix.weights[row as usize]).sum()
            }
            false => rows.len() as f64,
        };
        NodeRows { node, depth, spans, sums, weight }
    }

    fn min_leaf_weight(&self) -> f64 {
        self.options.min_leaf * (1.0 - HESSIAN_ROUNDING)
    }

    fn may_split(&self, node_rows: &NodeRows) -> bool {
        node_rows.depth < self.options.tree_options.max_depth
            && node_rows.weight >= 2.0 * self.min_leaf_weight()
    }

    fn make_leaf(&mut self, node_rows: NodeRows) {
        let value = if node_rows.sums[1] > 0.0 {
            node_rows.sums[0] / (node_rows.sums[1] + self.options.l2)
        } else {
            0.0
        };
        self.nodes[node_rows.node] = Node { number: value, weight: node_rows.weight, ..Node::default() };
        self.leaves.push(Leaf { node: node_rows.node, value, spans: node_rows.spans });
    }

    /// Queues a node's best split, or makes it a leaf if no split helps.
    fn find_split(
        &mut self,
        node_rows: NodeRows,
        histogram: Vec<GradientPair>,
        mut candidates: Vec<u32>,
        random: &mut Random,
    ) {
        let GrowerOptions { l2, features_per_split, threads, .. } = self.options;
        let min_hessian =
            (self.min_leaf_weight() * node_rows.sums[1] / node_rows.weight).max(f64::MIN_POSITIVE);
        let search = SplitFinder {
            matrix: self.matrix,
            noise: self.noise,
            histogram: &histogram,
            total: node_rows.sums,
            min_hessian,
            l2,
        };
        let split = match self.may_split(&node_rows) {
            true if features_per_split < candidates.len() => {
                search.among_some(&mut candidates, features_per_split, random)
            }
            true => search.among_all(&mut candidates, threads > 1),
            false => None,
        };
        let unsplit = node_rows.sums[0] * node_rows.sums[0] / (node_rows.sums[1] + l2);
        if let Some(split) = split.filter(|split| split.score - unsplit > MIN_GAIN_SHARE * split.score) {
            self.pending_splits.push(PendingSplit {
                node_rows,
                split,
                gain: split.score - unsplit,
                histogram,
                candidates,
            });
        } else {
            self.spare_histograms.push(histogram);
            self.make_leaf(node_rows);
        }
    }

    fn split(
        &mut self,
        pending: PendingSplit,
        gradients: &[GradientPair],
        random: &mut Random,
    ) -> Result<()> {
        let PendingSplit {
            node_rows: NodeRows { node, depth, spans, sums, weight },
            split,
            gain,
            mut histogram,
            candidates,
        } = pending;
        let candidate = split.feature as usize;
        let (edges, feature, has_missing) =
            match (self.matrix.features.get(candidate), self.matrix.input(candidate)) {
                (Some(feature), _) => (&feature.edges[..], feature.index, feature.has_missing),
                (None, input) => {
                    let edges = input.and_then(|input| input.edges.as_deref()).unwrap_or_default();
                    (edges, (candidate - self.matrix.features.len()) as u32, false)
                }
            };
        // A missing value that training never saw here goes the way of most rows.
        let missing_goes_left = split.missing_goes_left.unwrap_or(2.0 * split.left[1] >= sums[1]);
        let mut goes_left = [false; 256];
        goes_left[..=split.bin].fill(true);
        goes_left[edges.len() + 1] = missing_goes_left;
        if split.levels != 0 {
            (0..SET_LEVELS).for_each(|level| goes_left[level] = split.levels >> level & 1 == 0);
        }
        let middles = [0, 1].map(|part| self.partition(part, spans[part].clone(), candidate, &goes_left));
        if !self.matrix.inputs.is_empty() {
            self.made_splits.push(MadeSplit { node, candidate, goes_left });
        }

        let first = self.nodes.len();
        let number = edges.get(split.bin).copied().unwrap_or(f64::MAX);
        self.nodes[node] = Node {
            left: first as u32,
            feature,
            is_on_input: candidate >= self.matrix.features.len(),
            levels: split.levels,
            missing_goes_left,
            has_missing,
            number,
            gain,
            weight,
        };
        self.nodes.extend([Node::default(); 2]);
        let left =
            self.new_node(first, depth + 1, [0, 1].map(|part| spans[part].start..middles[part]), split.left);
        let right_sums = [sums[0] - split.left[0], sums[1] - split.left[1]];
        let right = self.new_node(
            first + 1,
            depth + 1,
            [0, 1].map(|part| middles[part]..spans[part].end),
            right_sums,
        );

        let is_last =
            self.options.tree_options.leaves == Some(self.leaves.len() + self.pending_splits.len() + 2);
        if is_last || !(self.may_split(&left) || self.may_split(&right)) {
            self.spare_histograms.push(histogram);
            self.make_leaf(left);
            self.make_leaf(right);
            return Ok(());
        }
        let (small, large) =
            if left.spans[0].len() <= right.spans[0].len() { (left, right) } else { (right, left) };
        let of_small = self.histogram(&small, &candidates, gradients)?;
        visit_bin_ranges(self.matrix, &candidates, |bins| {
            add_bins(&mut histogram[bins.clone()], -1.0, &of_small[bins])
        });
        self.find_split(large, histogram, candidates.clone(), random);
        self.find_split(small, of_small, candidates, random);
        Ok(())
    }

    /// Partitions a span of rows, and returns where the right side begins.
    fn partition(
        &mut self,
        part: usize,
        span: Range<usize>,
        feature: usize,
        goes_left: &[bool; 256],
    ) -> usize {
        let (matrix, order, right) = (self.matrix, self.order, &mut self.right[..span.len()]);
        let rows = &mut self.rows[part][span.clone()];
        if self.options.threads == 1 || rows.len() < 2 * CHUNK_ROWS {
            let left = matrix.partition(feature, order, goes_left, rows, right);
            rows[left..].copy_from_slice(&right[..span.len() - left]);
            return span.start + left;
        }
        let chunk = rows.len().div_ceil(self.options.threads).max(CHUNK_ROWS);
        let chunks = rows.par_chunks_mut(chunk).zip(right.par_chunks_mut(chunk));
        let lefts: Vec<usize> =
            chunks.map(|(rows, right)| matrix.partition(feature, order, goes_left, rows, right)).collect();
        let mut end = lefts[0];
        for (start, &left) in (0..).step_by(chunk).zip(&lefts).skip(1) {
            rows.copy_within(start..start + left, end);
            end += left;
        }
        let middle = end;
        for (right, left) in right.chunks(chunk).zip(lefts) {
            rows[end..][..right.len() - left].copy_from_slice(&right[..right.len() - left]);
            end += right.len() - left;
        }
        span.start + middle
    }

    /// A node's histogram, which is right for the `candidates` only.
    fn histogram(
        &mut self,
        node_rows: &NodeRows,
        candidates: &[u32],
        gradients: &[GradientPair],
    ) -> Result<Vec<GradientPair>> {
        // Enough rows that taking a batch costs nothing beside summing it.
        const BATCH_ROWS: usize = 2048;
        let (matrix, rows) = (self.matrix, &self.rows[0][node_rows.spans[0].clone()]);
        let threads = self.options.threads.min(rows.len() / BATCH_ROWS.max(matrix.bins() / 16)).max(1);
        while self.spare_histograms.len() < threads {
            let bytes = size_of::<GradientPair>() * matrix.bins() + 4 * matrix.features.len();
            self.lease.require("the trees' histograms", self.lease.bytes() + bytes)?;
            self.spare_histograms.push(vec![[0.0; 2]; matrix.bins()]);
        }
        let first = self.spare_histograms.len() - threads;
        let next = AtomicUsize::new(0);
        let input = |&candidate: &u32| {
            let bins = matrix.input(candidate as usize)?.bins(self.order);
            Some((matrix.span(candidate as usize).start, bins))
        };
        let inputs: Vec<_> = candidates.iter().filter_map(input).collect();
        // Threads take batches from a shared counter, so that a slow one delays no other.
        let fill = |histogram: &mut Vec<GradientPair>| {
            visit_bin_ranges(matrix, candidates, |bins| bytemuck::fill_zeroes(&mut histogram[bins]));
            while let Some(rest @ [_, ..]) = rows.get(next.fetch_add(BATCH_ROWS, Ordering::Relaxed)..) {
                let batch = &rest[..rest.len().min(BATCH_ROWS)];
                add_rows(histogram, matrix, batch, gradients);
                add_inputs(histogram, &inputs, batch, gradients);
            }
        };
        match &mut self.spare_histograms[first..] {
            [only] => fill(only),
            several => several.par_iter_mut().for_each(fill),
        }
        let mut total = self.spare_histograms.swap_remove(first);
        for part in &self.spare_histograms[first..] {
            visit_bin_ranges(matrix, candidates, |bins| add_bins(&mut total[bins.clone()], 1.0, &part[bins]));
        }
        Ok(total)
    }
}

/// See [`SplitFinder::noise`]. It is estimated from the first rows, and a weight counts as that many rows.
fn noise(gradients: &[GradientPair], weights: &[f64], rows: &[u32]) -> f64 {
    const SAMPLE_ROWS: usize = 1 << 15;
    let (mut squares, mut hessians) = (0.0, 0.0);
    for &row in rows.iter().take(SAMPLE_ROWS) {
        let [negative_gradient, hessian] = gradients[row as usize];
        squares += negative_gradient * negative_gradient / weights[row as usize].max(1.0);
        hessians += hessian;
    }
    if hessians > 0.0 { squares / hessians } else { 0.0 }
}
