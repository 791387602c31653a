//! Latent Dirichlet allocation (Blei, Ng and Jordan, 2003), fitted by variational Bayes.
//!
//! Each of `k` topics is a distribution over words, with a Dirichlet prior `η`. Each document is a mixture of
//! topics, with a prior `α`. The fit maximises the evidence lower bound over a Dirichlet `λₜ` for each topic and
//! `γ` for each document. With `c` a document's counts, which may be fractions, and `ψ` the digamma function:
//!
//! ```text
//! φ[w, t] ∝ exp(ψ(γₜ) + ψ(λ[t, w]) − ψ(Σᵥ λ[t, v]))
//! γₜ = α + Σ words c[w] φ[w, t]             repeated for a document until it settles
//! λ[t, w] = η + Σ documents c[w] φ[w, t]
//! ```
//!
//! With many documents, `λ` is updated several times in a pass: the counts of the pass so far take the place of
//! the same share of the last pass's, much as in Neal and Hinton's incremental EM, 1998. The first topics come
//! from `start`. The documents are put in an order that their content fixes, and each sum follows it, so the
//! model depends on neither the rows' order nor the threads.

mod document;
mod functions;
mod model;
mod start;
#[cfg(test)]
mod tests;
mod train;

pub use document::Document;
pub use model::Topics;
pub use train::{LARGEST_COUNT, Lda, MAX_TOPICS, PRIORS};
