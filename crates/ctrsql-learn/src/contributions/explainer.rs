//! Chooses the method for a model, and holds its working memory.

use super::field_gradients::FieldGradients;
use super::fm_shapley::FmShapley;
use super::integrated_gradients::IntegratedGradients;
use super::tree_shap::TreeShap;
use crate::learner::{Parameters, Predictor, Scratch};
use crate::naive_bayes::NaiveBayesModel;
use crate::rows::Row;

enum Method<'a> {
    Linear { intercept: f64 },
    NaiveBayes(&'a NaiveBayesModel),
    Fm(FmShapley<'a>),
    Fields(Box<FieldGradients<'a>>),
    Trees(Box<TreeShap<'a>>),
    Network(IntegratedGradients<'a>),
}

/// Explains one model's rows. Make one for a batch of rows: it reuses its memory.
pub struct Explainer<'a> {
    predictor: &'a Predictor,
    method: Method<'a>,
    scratch: Scratch,
}

impl<'a> Explainer<'a> {
    /// Takes time in proportion to the nodes of a tree model, or the hidden layers of a network.
    /// A model of many classes has no one sum to explain: explain each class's own model.
    pub fn new(predictor: &'a Predictor) -> Self {
        let method = match &predictor.parameters {
            Parameters::Linear(weights) => Method::Linear { intercept: weights.intercept },
            Parameters::NaiveBayes(model) => Method::NaiveBayes(model),
            Parameters::Factors(model) => Method::Fm(FmShapley::new(model)),
            Parameters::Fields(model) => Method::Fields(Box::new(FieldGradients::new(model))),
            Parameters::Trees(ensemble) => Method::Trees(Box::new(TreeShap::new(ensemble))),
            Parameters::Network(network) => Method::Network(IntegratedGradients::new(network)),
            Parameters::Classes(_) => Method::Linear { intercept: f64::NAN },
        };
        Self { predictor, method, scratch: Scratch::default() }
    }

    /// Fills `contributions` with pairs of a vector index and its contribution, and returns the
    /// baseline. Together they add up to [`Predictor::sum`].
    ///
    /// Each index occurs at most once, and contributions of 0 are left out. In trees and networks,
    /// a feature that the row lacks can contribute too.
    pub fn explain(&mut self, row: &Row, contributions: &mut Vec<(u32, f64)>) -> f64 {
        let mut baseline = self.explain_in_f64(row, contributions);
        if matches!(self.method, Method::Fm(_) | Method::Fields(_) | Method::Network(_)) {
            // These models score in `f32`. Their rounding error goes where it is relatively smallest.
            let total = baseline + contributions.iter().map(|entry| entry.1).sum::<f64>();
            let residual = self.predictor.sum(row, &mut self.scratch) - total;
            let values = contributions.iter_mut().map(|entry| &mut entry.1);
            if residual.is_finite() {
                *values.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(&mut baseline) += residual;
            }
        }
        baseline
    }

    /// The same, without the correction for rounding.
    pub(super) fn explain_in_f64(&mut self, row: &Row, contributions: &mut Vec<(u32, f64)>) -> f64 {
        let predictor = self.predictor;
        let position_of = |index| predictor.position(index);
        contributions.clear();
        let mut add_linear_terms = |value_of: &dyn Fn(f64) -> f64| {
            row.for_each(|index, value| {
                contributions.push((index as u32, value_of(value) * predictor.weight(index)));
            });
        };
        let baseline = match &mut self.method {
            Method::Linear { intercept } => {
                add_linear_terms(&|value| value);
                *intercept
            }
            Method::NaiveBayes(model) => {
                add_linear_terms(&|value| model.count(value));
                model.weights.intercept
            }
            Method::Fm(fm) => {
                add_linear_terms(&|value| value);
                fm.add_pair_terms(row, position_of, contributions)
            }
            Method::Fields(fields) => {
                add_linear_terms(&|value| value);
                fields.add_terms(row, position_of, contributions)
            }
            Method::Trees(trees) => trees.explain(row, position_of, contributions),
            Method::Network(network) => network.explain(row, position_of, contributions),
        };
        // A row or a stored model may list an index twice.
        contributions.sort_unstable_by_key(|entry| entry.0);
        contributions.dedup_by(|next, kept| {
            if next.0 == kept.0 {
                kept.1 += next.1;
            }
            next.0 == kept.0
        });
        contributions.retain(|entry| entry.1 != 0.0);
        baseline
    }
}
