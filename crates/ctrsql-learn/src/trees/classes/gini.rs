//! Grows one tree that minimises the Gini impurity of many classes (Breiman, Friedman, Olshen and Stone,
//! "Classification and Regression Trees", 1984).
//!
//! Let `W` be the weight of a node's rows, and `Wₖ` that of class `k` among them. A leaf predicts `Wₖ / W`, and
//!
//! ```text
//! purity = Σₖ Wₖ² / W,    gain = the left side's purity + the right side's − the node's
//! ```
//!
//! A histogram has each class's weight for each bin, and then their sum. A split moves the rows of its smaller
//! side to a new histogram, so no step costs time in proportion to all the bins.

use std::ops::Range;
use std::sync::Arc;

use crate::dataset::add;
use crate::random::Random;
use crate::trees::matrix::{BinOffsets, Matrix};
use crate::trees::model::Node;
use crate::trees::options::TreeOptions;
use crate::{Lease, Result};

/// A gain below this share of the purity is rounding noise.
const MIN_GAIN_SHARE: f64 = 1e-12;
/// Sums of rounded weights may fall short of `min_leaf` by this share.
const WEIGHT_ROUNDING: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct GiniOptions {
    pub tree_options: TreeOptions,
    pub classes: usize,
    pub min_leaf: f64,
    pub features_per_split: usize,
}

/// One tree. A leaf's number is its position in `leaves`.
#[derive(Default)]
pub struct Grown {
    pub nodes: Vec<Node>,
    /// The classes that each leaf has, with their shares.
    pub leaves: Vec<Vec<(u32, f64)>>,
    /// For each row, the share of its own class in its leaf.
    pub own_shares: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Split {
    feature: usize,
    /// The highest bin that goes left.
    bin: usize,
    missing_goes_left: bool,
    purity: f64,
}

/// A node that is not yet a split or a leaf.
struct Open {
    node: usize,
    depth: usize,
    /// Its rows, which include those of weight 0.
    span: Range<usize>,
    /// Each class's weight, and then their sum.
    sums: Vec<f64>,
    histogram: Vec<f64>,
    candidates: Vec<u32>,
}

pub struct GiniGrower<'a> {
    matrix: &'a Matrix,
    options: GiniOptions,
    /// Exact, so that every sum of them is too.
    weights: &'a [f64],
    rows: Vec<u32>,
    right: Vec<u32>,
    /// Each with its best split and that split's gain.
    pending: Vec<(Open, Split, f64)>,
    /// All zero.
    spare_histograms: Vec<Vec<f64>>,
    grown: Grown,
    lease: Lease,
}

/// The purity of a side with these sums.
#[inline(always)]
fn purity(classes: impl Iterator<Item = f64>, weight: f64) -> f64 {
    classes.map(|own| own * own).sum::<f64>() / weight
}

impl<'a> GiniGrower<'a> {
    pub const BYTES_PER_ROW: usize = 12;

    pub fn grow(
        matrix: &'a Matrix,
        options: GiniOptions,
        weights: &'a [f64],
        random: &mut Random,
    ) -> Result<Grown> {
        let count = weights.len();
        let mut grower = Self {
            matrix,
            options,
            weights,
            rows: (0..count as u32).collect(),
            right: vec![0; count],
            pending: Vec::new(),
            spare_histograms: Vec::new(),
            grown: Grown { nodes: vec![Node::default()], own_shares: vec![0.0; count], ..Grown::default() },
            lease: Lease::new(Arc::clone(matrix.lease.host())),
        };
        let root = grower.open(0, 0, 0..count, (0..matrix.features.len() as u32).collect(), None)?;
        grower.examine(root, random);
        let most = options.tree_options.leaves;
        while most.is_none_or(|most| grower.grown.leaves.len() + grower.pending.len() < most) {
            grower.lease.check_cancelled()?;
            // Without a limit the order is free, and the smaller side first holds the fewest histograms.
            let mut positions = 0..grower.pending.len();
            let by_gain = |a: &usize, b: &usize| grower.pending[*a].2.total_cmp(&grower.pending[*b].2);
            let Some(next) = (if most.is_some() { positions.max_by(by_gain) } else { positions.next_back() })
            else {
                break;
            };
            let (open, split, gain) = grower.pending.swap_remove(next);
            grower.split(open, split, gain, random)?;
        }
        while let Some((open, ..)) = grower.pending.pop() {
            grower.make_leaf(open);
        }
        Ok(grower.grown)
    }

    /// Calls `visit` with the first cell of each bin that a row of the span has, and the row's class and weight.
    #[inline(always)]
    fn visit_bins(&self, span: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        let (matrix, stride) = (self.matrix, self.options.classes + 1);
        for row in self.rows[span].iter().map(|&row| row as usize).filter(|&row| self.weights[row] > 0.0) {
            let (own, class) = (matrix.starts[row]..matrix.starts[row + 1], matrix.labels[row] as usize);
            let mut visit = |offset: usize| visit(offset * stride, class, self.weights[row]);
            match &matrix.offsets {
                BinOffsets::Narrow(offsets) => offsets[own].iter().for_each(|&offset| visit(offset.into())),
                BinOffsets::Wide(offsets) => offsets[own].iter().for_each(|&offset| visit(offset as usize)),
            }
        }
    }

    /// A node of these rows, which are taken out of `parent`.
    fn open(
        &mut self,
        node: usize,
        depth: usize,
        span: Range<usize>,
        candidates: Vec<u32>,
        parent: Option<&mut Open>,
    ) -> Result<Open> {
        let classes = self.options.classes;
        let cells = self.matrix.bins() * (classes + 1);
        let mut histogram = match self.spare_histograms.pop() {
            Some(histogram) => histogram,
            None => {
                self.lease.require("the trees' histograms", self.lease.bytes() + 8 * cells)?;
                vec![0.0; cells]
            }
        };
        let mut sums = vec![0.0; classes + 1];
        for &row in &self.rows[span.clone()] {
            sums[self.matrix.labels[row as usize] as usize] += self.weights[row as usize];
        }
        sums[classes] = sums.iter().sum();
        let add_to = |histogram: &mut [f64], first: usize, class: usize, weight: f64| {
            histogram[first + class] += weight;
            histogram[first + classes] += weight;
        };
        match parent {
            None => self.visit_bins(span.clone(), |first, class, weight| {
                add_to(&mut histogram, first, class, weight)
            }),
            Some(parent) => {
                parent.sums.iter_mut().zip(&sums).for_each(|(rest, taken)| *rest -= taken);
                self.visit_bins(span.clone(), |first, class, weight| {
                    add_to(&mut histogram, first, class, weight);
                    add_to(&mut parent.histogram, first, class, -weight);
                });
            }
        }
        Ok(Open { node, depth, span, sums, histogram, candidates })
    }

    fn make_leaf(&mut self, mut open: Open) {
        let classes = self.options.classes;
        self.visit_bins(open.span.clone(), |first, class, _| {
            (open.histogram[first + class], open.histogram[first + classes]) = (0.0, 0.0)
        });
        self.spare_histograms.push(open.histogram);
        let (weight, Grown { nodes, leaves, own_shares }) = (open.sums[classes], &mut self.grown);
        for &row in &self.rows[open.span] {
            own_shares[row as usize] = (open.sums[self.matrix.labels[row as usize] as usize] / weight) as f32;
        }
        nodes[open.node] = Node { number: leaves.len() as f64, weight, ..Node::default() };
        let shares = (0..).zip(&open.sums[..classes]).filter(|own| *own.1 > 0.0);
        leaves.push(shares.map(|(class, own)| (class, own / weight)).collect());
    }

    /// Queues a node's best split among random features that have one, or makes it a leaf if none helps.
    fn examine(&mut self, mut open: Open, random: &mut Random) {
        let GiniOptions { tree_options, classes, min_leaf, features_per_split } = self.options;
        let (weight, least) = (open.sums[classes], min_leaf * (1.0 - WEIGHT_ROUNDING));
        let may_split = open.depth < tree_options.max_depth
            && weight >= 2.0 * least
            && !open.sums[..classes].contains(&weight);
        let (mut best, mut tried, mut sides) = (None::<Split>, 0, vec![0.0; 2 * (classes + 1)]);
        while may_split && tried < features_per_split.min(open.candidates.len()) {
            if features_per_split < self.matrix.features.len() {
                let drawn = tried + random.below(open.candidates.len() - tried);
                open.candidates.swap(tried, drawn);
            }
            match self.best_split(&open, open.candidates[tried] as usize, least, &mut sides) {
                Some(split) => {
                    best = best.filter(|best| best.purity >= split.purity).or(Some(split));
                    tried += 1;
                }
                None => drop(open.candidates.swap_remove(tried)),
            }
        }
        let unsplit = purity(open.sums[..classes].iter().copied(), weight);
        match best.filter(|split| split.purity - unsplit > MIN_GAIN_SHARE * split.purity) {
            Some(split) => self.pending.push((open, split, split.purity - unsplit)),
            None => self.make_leaf(open),
        }
    }

    /// `None` if every split on the feature leaves a side lighter than `least`. `sides` is working memory.
    fn best_split(&self, open: &Open, number: usize, least: f64, sides: &mut [f64]) -> Option<Split> {
        let (feature, classes, total) = (&self.matrix.features[number], self.options.classes, &open.sums[..]);
        let stored =
            &open.histogram[feature.span().start * (classes + 1)..feature.span().end * (classes + 1)];
        let filled = || stored.chunks_exact(classes + 1).filter(|sums| sums[classes] > 0.0);
        if filled().map(|sums| sums[classes]).sum::<f64>() < least {
            return None;
        }
        let (zero, left) = sides.split_at_mut(classes + 1);
        left.fill(0.0);
        filled().for_each(|sums| add(left, sums));
        zero.iter_mut().zip(total.iter().zip(&*left)).for_each(|(zero, (all, others))| *zero = all - others);
        left.fill(0.0);
        let (highest, sums_at) =
            (feature.edges.len(), |offset: usize| &stored[offset * (classes + 1)..][..=classes]);
        let missing = feature.has_missing.then(|| sums_at(highest)).filter(|sums| sums[classes] > 0.0);
        let mut best: Option<Split> = None;
        let mut consider =
            |bin: usize, left: &[f64], also: Option<&[f64]>, missing_goes_left: Option<bool>| {
                let own = |class: usize| left[class] + also.map_or(0.0, |also| also[class]);
                let (weight, rest) = (own(classes), total[classes] - own(classes));
                if weight < least || rest < least {
                    return;
                }
                let purity = purity((0..classes).map(own), weight)
                    + purity((0..classes).map(|class| total[class] - own(class)), rest);
                if best.is_none_or(|best| purity > best.purity) {
                    // A missing value that training never saw here goes the way of most rows.
                    let missing_goes_left = missing_goes_left.unwrap_or(weight >= rest);
                    best = Some(Split { feature: number, bin, missing_goes_left, purity });
                }
            };
        for bin in 0..=highest {
            let here =
                if bin == feature.zero { &*zero } else { sums_at(bin - usize::from(bin > feature.zero)) };
            if here[classes] == 0.0 {
                continue;
            }
            add(left, here);
            let Some(missing) = missing else {
                consider(bin, left, None, None);
                continue;
            };
            let has_rest = left[classes] + missing[classes] < total[classes];
            consider(if has_rest { bin } else { highest }, left, None, Some(false));
            consider(bin, left, Some(missing), Some(true));
        }
        best
    }

    fn split(&mut self, mut open: Open, split: Split, gain: f64, random: &mut Random) -> Result<()> {
        let (feature, span) = (&self.matrix.features[split.feature], open.span.clone());
        let mut goes_left = [false; 256];
        goes_left[..=split.bin].fill(true);
        goes_left[feature.edges.len() + 1] = split.missing_goes_left;
        let rows = &mut self.rows[span.clone()];
        let left = self.matrix.partition(split.feature, 0, &goes_left, rows, &mut self.right);
        rows[left..].copy_from_slice(&self.right[..span.len() - left]);

        let first = self.grown.nodes.len();
        self.grown.nodes[open.node] = Node {
            left: first as u32,
            feature: feature.index,
            missing_goes_left: split.missing_goes_left,
            has_missing: feature.has_missing,
            number: feature.edges.get(split.bin).copied().unwrap_or(f64::MAX),
            gain,
            weight: open.sums[self.options.classes],
            ..Node::default()
        };
        self.grown.nodes.extend([Node::default(); 2]);
        let mut sides = [(first, span.start..span.start + left), (first + 1, span.start + left..span.end)];
        sides.sort_by_key(|side| side.1.len());
        let ([small, large], depth) = (sides, open.depth + 1);
        let small = self.open(small.0, depth, small.1, open.candidates.clone(), Some(&mut open))?;
        self.examine(Open { node: large.0, depth, span: large.1, ..open }, random);
        self.examine(small, random);
        Ok(())
    }
}
