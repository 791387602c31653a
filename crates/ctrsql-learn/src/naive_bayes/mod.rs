//! Naive Bayes for counts, in the two event models of McCallum and Nigam, "A Comparison of Event
//! Models for Naive Bayes Text Classification", 1998. The fit is one pass, and its log odds are linear.
//!
//! Let `Nₖ` be the weight of class `k` (1 for a click), `Nₖⱼ` the weighted count of feature `j` in it,
//! `d` the vector's size and `α` the `smoothing`. The log odds are `b + Σⱼ wⱼ xⱼ`, where
//!
//! ```text
//! multinomial:  θₖⱼ = (Nₖⱼ + α) / (Σᵢ Nₖᵢ + α d)    wⱼ = ln(θ₁ⱼ / θ₀ⱼ)          b = ln(N₁ / N₀)
//! Bernoulli:    θₖⱼ = (Nₖⱼ + α) / (Nₖ + 2 α)        wⱼ = logit θ₁ⱼ − logit θ₀ⱼ   b = ln(N₁ / N₀) + Σⱼ ln((1 − θ₁ⱼ) / (1 − θ₀ⱼ))
//! ```
//!
//! The Bernoulli model counts any value above 0 as 1.

mod classes;
mod model;
mod train;

pub use classes::MulticlassBayes;
pub use model::NaiveBayesModel;
pub use train::{Distribution, NaiveBayes};
