//! Splits a model's sum for one row into a baseline and a contribution from each feature.
//!
//! | model | method | baseline |
//! | --- | --- | --- |
//! | linear, naive Bayes | weight times value | the intercept |
//! | factorization machine | exact Shapley values against the empty row | the intercept |
//! | field-aware machine | the same | the intercept |
//! | DeepFM, DCN | integrated gradients | the sum of the empty row |
//! | trees | path-dependent TreeSHAP | the mean sum of the training rows |
//! | network | integrated gradients | the sum where every scaled input is 0 |

mod explainer;
mod field_gradients;
mod fm_shapley;
mod integrated_gradients;
mod quadrature;
#[cfg(test)]
mod tests;
mod tree_shap;

pub use explainer::Explainer;
