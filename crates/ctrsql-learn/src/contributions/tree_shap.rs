//! Path-dependent TreeSHAP (Lundberg, Erion and Lee, "Consistent Individualized Feature
//! Attribution for Tree Ensembles", 2018).
//!
//! These are the Shapley values of a game in which a split on a known feature follows the row, and
//! a split on an unknown one averages its children by their cover, the weight of their training rows.
//!
//! For a leaf of value `v` and a feature `j`, let `zⱼ` be the product of the cover shares of `j`'s
//! splits on the way to the leaf, and let `oⱼ` be 1 if the row follows all of them, else 0. Shapley's
//! weights are integrals of `tˢ (1 − t)ⁿ⁻ˢ⁻¹`, so
//!
//! ```text
//! φᵢ = Σ_leaves v ∫₀¹ gᵢ(t) Πⱼ fⱼ(t) dt,    fⱼ = zⱼ (1 − t) + oⱼ t,    gᵢ = (oᵢ − zᵢ) / fᵢ
//! ```
//!
//! The integrand is a polynomial of degree below the tree's depth, which Gauss-Legendre quadrature
//! integrates exactly. As in Linear TreeShap (Yu and others, 2022), the products go down the tree,
//! their sums over leaves come back up, and each edge is credited with the change that it makes to
//! `gᵢ`. That takes O(leaves · depth). No polynomial is divided, so deep trees lose no digits.
//!
//! Each input that is computed from categories is a player of its own. Its value goes to the row's
//! level of the category, and a combination's is shared equally among its categories.

use super::quadrature::Quadrature;
use crate::rows::Row;
use crate::scratch::Scratch;
use crate::trees::{Ensemble, Node, Source};

/// What the splits above a node say of one feature.
#[derive(Clone, Copy)]
struct PathFeature {
    /// `z`.
    cover_share: f64,
    /// `o`.
    is_followed: bool,
}

impl PathFeature {
    const UNSPLIT: Self = Self { cover_share: 1.0, is_followed: true };

    /// `f(t)`.
    #[inline(always)]
    fn factor(self, t: f64) -> f64 {
        self.cover_share * (1.0 - t) + if self.is_followed { t } else { 0.0 }
    }

    /// `g(t)`. Where `o` is 0, `z` cancels, so a cover of 0 is never a divisor.
    #[inline(always)]
    fn gain(self, t: f64) -> f64 {
        if self.is_followed { (1.0 - self.cover_share) / self.factor(t) } else { -1.0 / (1.0 - t) }
    }
}

/// The state of each of the ensemble's features while a row is explained.
#[derive(Clone, Copy)]
struct Feature {
    value: f64,
    path: PathFeature,
    contribution: f64,
}

impl Feature {
    const ABSENT: Self = Self { value: 0.0, path: PathFeature::UNSPLIT, contribution: 0.0 };
}

pub struct TreeShap<'a> {
    ensemble: &'a Ensemble,
    baseline: f64,
    /// For each tree, the number of quadrature points that it needs.
    degrees: Vec<usize>,
    /// By degree. Those that no tree needs are empty.
    quadratures: Vec<Quadrature>,
    features: Vec<Feature>,
    /// For each depth, a product and a sum at each quadrature point.
    stack: Vec<f64>,
    scratch: Scratch,
}

impl<'a> TreeShap<'a> {
    pub fn new(ensemble: &'a Ensemble) -> Self {
        let (means, depths): (Vec<f64>, Vec<usize>) =
            ensemble.trees.iter().map(|tree| mean_and_depth(tree, 0)).unzip();
        let degrees: Vec<usize> = depths.iter().map(|depth| depth.div_ceil(2)).collect();
        let max_depth = depths.into_iter().max().unwrap_or(0);
        let quadrature =
            |degree| if degrees.contains(&degree) { Quadrature::new(degree) } else { Quadrature::default() };
        Self {
            ensemble,
            baseline: ensemble.base + ensemble.scale * means.iter().sum::<f64>(),
            quadratures: (0..=max_depth.div_ceil(2)).map(quadrature).collect(),
            degrees,
            scratch: Scratch::default(),
            features: vec![Feature::ABSENT; ensemble.values()],
            stack: vec![0.0; 2 * (max_depth + 1) * max_depth.div_ceil(2)],
        }
    }

    /// Appends the row's contributions, and returns the baseline.
    pub fn explain(
        &mut self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        contributions: &mut Vec<(u32, f64)>,
    ) -> f64 {
        let ensemble = self.ensemble;
        ensemble.read(row, position_of, &mut self.scratch);
        for (feature, &value) in self.features.iter_mut().zip(&self.scratch.values) {
            *feature = Feature { value, ..Feature::ABSENT };
        }
        ensemble.clear(&mut self.scratch);
        for (tree, &degree) in self.ensemble.trees.iter().zip(&self.degrees) {
            let (products, rest) = self.stack.split_at_mut(degree);
            let (sums, stack) = rest.split_at_mut(degree);
            products.fill(1.0);
            let mut walk =
                Walk { ensemble, tree, quadrature: &self.quadratures[degree], features: &mut self.features };
            walk.visit(0, products, sums, stack);
        }
        for (value, feature) in self.features.iter().enumerate() {
            let contribution = ensemble.scale * feature.contribution;
            match ensemble.source(value) {
                Source::Index(index) => contributions.push((index, contribution)),
                Source::Input(input) => {
                    let categories = ensemble.categories.sources(&input);
                    contributions.extend(categories.iter().map(|&category| {
                        // A row with no known level is credited at the category's first.
                        let level = self.scratch.levels[category as usize].max(1);
                        (
                            ensemble.levels_of(category)[level as usize - 1],
                            contribution / categories.len() as f64,
                        )
                    }));
                }
            }
        }
        self.baseline
    }
}

struct Walk<'a> {
    ensemble: &'a Ensemble,
    tree: &'a [Node],
    quadrature: &'a Quadrature,
    features: &'a mut [Feature],
}

impl Walk<'_> {
    /// Given `Πⱼ fⱼ` at a node in `products`, leaves `Σ_leaves v Πⱼ fⱼ` over its leaves in `sums`.
    /// The recursion is no deeper than [`crate::trees::MAX_DEPTH`].
    fn visit(&mut self, node: usize, products: &[f64], sums: &mut [f64], stack: &mut [f64]) {
        let node = &self.tree[node];
        if node.left == 0 {
            sums.iter_mut().zip(products).for_each(|(sum, product)| *sum = node.number * product);
            return;
        }
        let Quadrature { points, weights } = self.quadrature;
        let (child_products, rest) = stack.split_at_mut(points.len());
        let (child_sums, stack) = rest.split_at_mut(points.len());
        let feature = self.ensemble.value_of(node);
        let Feature { value, path: above, .. } = self.features[feature];
        sums.fill(0.0);
        for (side, share) in cover_shares(self.tree, node).into_iter().enumerate() {
            let below = PathFeature {
                cover_share: above.cover_share * share,
                is_followed: above.is_followed && side == usize::from(node.goes_right(value)),
            };
            for ((child, product), &t) in child_products.iter_mut().zip(products).zip(points) {
                *child = product * if above.is_followed { below.factor(t) / above.factor(t) } else { share };
            }
            self.features[feature].path = below;
            self.visit(node.left as usize + side, child_products, child_sums, stack);
            let mut credit = 0.0;
            for ((sum, child), (&t, weight)) in
                sums.iter_mut().zip(&*child_sums).zip(points.iter().zip(weights))
            {
                *sum += child;
                credit += weight * child * (below.gain(t) - above.gain(t));
            }
            self.features[feature].contribution += credit;
        }
        self.features[feature].path = above;
    }
}

/// Each child's share of a split's cover. Children without any cover count equally.
fn cover_shares(tree: &[Node], split: &Node) -> [f64; 2] {
    // Halved, so that the sum of two finite covers is finite.
    let [left, right] = [0, 1].map(|side| 0.5 * tree[split.left as usize + side].weight.max(0.0));
    if left + right > 0.0 { [left / (left + right), right / (left + right)] } else { [0.5; 2] }
}

/// The mean of a subtree's leaves by cover, and its depth.
fn mean_and_depth(tree: &[Node], node: usize) -> (f64, usize) {
    let node = &tree[node];
    if node.left == 0 {
        return (node.number, 0);
    }
    let (left, right) =
        (mean_and_depth(tree, node.left as usize), mean_and_depth(tree, node.left as usize + 1));
    let shares = cover_shares(tree, node);
    (shares[0] * left.0 + shares[1] * right.0, 1 + left.1.max(right.1))
}
