//! Grows one tree that fits the rows' gradients.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::TreeOptions;
use super::histogram::{CHUNK_ROWS, Sums, add_bins, add_rows, cover};
use super::matrix::Matrix;
use super::model::Node;
use super::split::{Search, Split};
use crate::random::Random;
use crate::{Lease, Result};

/// A gain below this share of the split's score is rounding noise.
const LEAST_GAIN: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Rules {
    pub shape: TreeOptions,
    pub min_leaf: f64,
    pub l2: f64,
    pub features_per_split: usize,
    /// Whether a row's curvature is its weight. If not, a side's weight is estimated from its curvature.
    pub curvature_is_weight: bool,
    pub lanes: usize,
}

/// A node's rows: those that it is fitted to, and those that only follow its splits.
type Spans = [Range<usize>; 2];

pub struct Leaf {
    pub value: f64,
    spans: Spans,
}

#[derive(Clone)]
struct Place {
    node: usize,
    depth: usize,
    spans: Spans,
    sums: Sums,
    weight: f64,
}

/// A node that has a split and awaits it.
struct Bud {
    place: Place,
    split: Split,
    gain: f64,
    histogram: Vec<Sums>,
    candidates: Vec<u32>,
}

pub struct Grower<'a> {
    matrix: &'a Matrix,
    rules: Rules,
    rows: [Vec<u32>; 2],
    right: Vec<u32>,
    nodes: Vec<Node>,
    buds: Vec<Bud>,
    /// Of the last tree.
    pub leaves: Vec<Leaf>,
    spare: Vec<Vec<Sums>>,
    lease: Lease,
}

impl<'a> Grower<'a> {
    pub const BYTES_PER_ROW: usize = 12;

    pub fn new(matrix: &'a Matrix, rules: Rules) -> Self {
        Self {
            matrix,
            rules,
            rows: Default::default(),
            right: vec![0; matrix.labels.len()],
            nodes: Vec::new(),
            buds: Vec::new(),
            leaves: Vec::new(),
            spare: Vec::new(),
            lease: Lease::new(Arc::clone(matrix.lease.host())),
        }
    }

    /// A leaf's rows, rising: those that it was fitted to, and the others.
    pub fn rows_of(&self, leaf: &Leaf) -> [&[u32]; 2] {
        [0, 1].map(|part| &self.rows[part][leaf.spans[part].clone()])
    }

    /// Fits the rows whose curvature is not zero. `gradients` must be exact, and `total` their sum.
    pub fn grow(&mut self, gradients: &[Sums], total: Sums, random: &mut Random) -> Result<Vec<Node>> {
        let [fitted, others] = &mut self.rows;
        fitted.clear();
        others.clear();
        for (row, gradient) in gradients.iter().enumerate() {
            if gradient[1] > 0.0 { fitted.push(row as u32) } else { others.push(row as u32) }
        }
        let spans = [0..fitted.len(), 0..others.len()];
        self.leaves.clear();
        self.nodes.push(Node::default());
        let root = self.place(0, 0, spans, total);
        let candidates: Vec<u32> = (0..self.matrix.features.len() as u32).collect();
        let histogram = self.histogram(&root, &candidates, gradients)?;
        self.examine(root, histogram, candidates, random);

        while self.rules.shape.leaves.is_none_or(|most| self.leaves.len() + self.buds.len() < most) {
            self.lease.check_cancelled()?;
            // Without a limit the order is free, and depth first holds the fewest histograms.
            let by_gain = |a: &usize, b: &usize| self.buds[*a].gain.total_cmp(&self.buds[*b].gain);
            let mut places = 0..self.buds.len();
            let next =
                if self.rules.shape.leaves.is_some() { places.max_by(by_gain) } else { places.next_back() };
            let Some(next) = next else { break };
            let bud = self.buds.swap_remove(next);
            self.split(bud, gradients, random)?;
        }
        while let Some(bud) = self.buds.pop() {
            self.spare.push(bud.histogram);
            self.end_in_leaf(bud.place);
        }
        Ok(std::mem::take(&mut self.nodes))
    }

    fn place(&self, node: usize, depth: usize, spans: Spans, sums: Sums) -> Place {
        let rows = &self.rows[0][spans[0].clone()];
        let weight = match self.rules.curvature_is_weight {
            true => sums[1],
            false if self.matrix.is_weighted => {
                rows.iter().map(|&row| self.matrix.weights[row as usize]).sum()
            }
            false => rows.len() as f64,
        };
        Place { node, depth, spans, sums, weight }
    }

    /// Rounded gradients may fall a little short of it.
    fn least_weight(&self) -> f64 {
        self.rules.min_leaf * (1.0 - 1e-7)
    }

    fn may_split(&self, place: &Place) -> bool {
        place.depth < self.rules.shape.max_depth && place.weight >= 2.0 * self.least_weight()
    }

    fn end_in_leaf(&mut self, place: Place) {
        let value = if place.sums[1] > 0.0 { place.sums[0] / (place.sums[1] + self.rules.l2) } else { 0.0 };
        self.nodes[place.node] = Node { number: value, weight: place.weight, ..Node::default() };
        self.leaves.push(Leaf { value, spans: place.spans });
    }

    /// Makes a node a bud or a leaf.
    fn examine(&mut self, place: Place, histogram: Vec<Sums>, mut candidates: Vec<u32>, random: &mut Random) {
        let Rules { l2, features_per_split, lanes, .. } = self.rules;
        let least_curvature = (self.least_weight() * place.sums[1] / place.weight).max(f64::MIN_POSITIVE);
        let search = Search {
            features: &self.matrix.features,
            histogram: &histogram,
            total: place.sums,
            least_curvature,
            l2,
        };
        let split = match self.may_split(&place) {
            true if features_per_split < candidates.len() => {
                search.among_some(&mut candidates, features_per_split, random)
            }
            true => search.among_all(&mut candidates, lanes > 1),
            false => None,
        };
        let unsplit = place.sums[0] * place.sums[0] / (place.sums[1] + l2);
        if let Some(split) = split.filter(|split| split.score - unsplit > LEAST_GAIN * split.score) {
            self.buds.push(Bud { place, split, gain: split.score - unsplit, histogram, candidates });
        } else {
            self.spare.push(histogram);
            self.end_in_leaf(place);
        }
    }

    fn split(&mut self, bud: Bud, gradients: &[Sums], random: &mut Random) -> Result<()> {
        let Bud { place: Place { node, depth, spans, sums, weight }, split, gain, mut histogram, candidates } =
            bud;
        let feature = &self.matrix.features[split.feature as usize];
        // A missing value that training never saw here goes the way of most rows.
        let missing_goes_left = split.missing_goes_left.unwrap_or(2.0 * split.left[1] >= sums[1]);
        let mut goes_left = [false; 256];
        goes_left[..=split.bin].fill(true);
        goes_left[feature.edges.len() + 1] = missing_goes_left;
        let middles =
            [0, 1].map(|part| self.divide(part, spans[part].clone(), split.feature as usize, &goes_left));

        let first = self.nodes.len();
        let number = feature.edges.get(split.bin).copied().unwrap_or(f64::MAX);
        self.nodes[node] = Node {
            left: first as u32,
            feature: feature.index,
            missing_goes_left,
            has_missing: feature.has_missing,
            number,
            gain,
            weight,
        };
        self.nodes.extend([Node::default(); 2]);
        let left =
            self.place(first, depth + 1, [0, 1].map(|part| spans[part].start..middles[part]), split.left);
        let right_sums = [sums[0] - split.left[0], sums[1] - split.left[1]];
        let right =
            self.place(first + 1, depth + 1, [0, 1].map(|part| middles[part]..spans[part].end), right_sums);

        let is_last = self.rules.shape.leaves == Some(self.leaves.len() + self.buds.len() + 2);
        if is_last || !(self.may_split(&left) || self.may_split(&right)) {
            self.spare.push(histogram);
            self.end_in_leaf(left);
            self.end_in_leaf(right);
            return Ok(());
        }
        let (small, large) =
            if left.spans[0].len() <= right.spans[0].len() { (left, right) } else { (right, left) };
        let of_small = self.histogram(&small, &candidates, gradients)?;
        cover(self.matrix, &candidates, |bins| add_bins(&mut histogram[bins.clone()], -1.0, &of_small[bins]));
        self.examine(large, histogram, candidates.clone(), random);
        self.examine(small, of_small, candidates, random);
        Ok(())
    }

    /// Divides a span of rows, and returns where the right side begins.
    fn divide(&mut self, part: usize, span: Range<usize>, feature: usize, goes_left: &[bool; 256]) -> usize {
        let (matrix, right) = (self.matrix, &mut self.right[..span.len()]);
        let rows = &mut self.rows[part][span.clone()];
        if self.rules.lanes == 1 || rows.len() < 2 * CHUNK_ROWS {
            let left = matrix.divide(feature, goes_left, rows, right);
            rows[left..].copy_from_slice(&right[..span.len() - left]);
            return span.start + left;
        }
        let chunk = rows.len().div_ceil(self.rules.lanes).max(CHUNK_ROWS);
        let chunks = rows.par_chunks_mut(chunk).zip(right.par_chunks_mut(chunk));
        let lefts: Vec<usize> =
            chunks.map(|(rows, right)| matrix.divide(feature, goes_left, rows, right)).collect();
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
    fn histogram(&mut self, place: &Place, candidates: &[u32], gradients: &[Sums]) -> Result<Vec<Sums>> {
        const BATCH_ROWS: usize = 2048;
        let (matrix, rows) = (self.matrix, &self.rows[0][place.spans[0].clone()]);
        let lanes = self.rules.lanes.min(rows.len() / BATCH_ROWS.max(matrix.bins() / 16)).max(1);
        while self.spare.len() < lanes {
            let bytes = size_of::<Sums>() * matrix.bins() + 4 * matrix.features.len();
            self.lease.require("the trees' histograms", self.lease.bytes() + bytes)?;
            self.spare.push(vec![[0.0; 2]; matrix.bins()]);
        }
        let first = self.spare.len() - lanes;
        let next = AtomicUsize::new(0);
        // Lanes take rows as they go, so that a slow thread holds nobody up.
        let fill = |histogram: &mut Vec<Sums>| {
            cover(matrix, candidates, |bins| bytemuck::fill_zeroes(&mut histogram[bins]));
            while let Some(rest @ [_, ..]) = rows.get(next.fetch_add(BATCH_ROWS, Ordering::Relaxed)..) {
                add_rows(histogram, matrix, &rest[..rest.len().min(BATCH_ROWS)], gradients);
            }
        };
        match &mut self.spare[first..] {
            [only] => fill(only),
            several => several.par_iter_mut().for_each(fill),
        }
        let mut total = self.spare.swap_remove(first);
        for part in &self.spare[first..] {
            cover(matrix, candidates, |bins| add_bins(&mut total[bins.clone()], 1.0, &part[bins]));
        }
        Ok(total)
    }
}
