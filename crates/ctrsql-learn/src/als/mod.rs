//! Matrix factorization by alternating least squares, for recommendations.
//!
//! Each user `u` has a vector `xᵤ`, and each item `i` a vector `yᵢ`. With `nᵤ` and `nᵢ` their numbers of ratings:
//!
//! ```text
//! ratings:   Σ rated (rᵤᵢ − μ − bᵤ − bᵢ − xᵤ·yᵢ)²  +  λ (Σ nᵤ ‖xᵤ‖² + Σ nᵢ ‖yᵢ‖²)  +  κ (Σ bᵤ² + Σ bᵢ²)
//! implicit:  Σ all pairs (1 + α rᵤᵢ) ([rᵤᵢ > 0] − xᵤ·yᵢ)²  +  λ (Σ nᵤ ‖xᵤ‖² + Σ nᵢ ‖yᵢ‖²)
//! ```
//!
//! With the items fixed, each user's part is a ridge regression, which is solved exactly; then the two swap.
//! The penalty is that of Zhou and others, "Large-Scale Parallel Collaborative Filtering for the Netflix
//! Prize", 2008. The second loss is from Hu, Koren and Volinsky, "Collaborative Filtering for Implicit Feedback
//! Datasets", 2008: the pairs with no rating enter through `YᵀY`, which all users share.
//!
//! Ids are sorted and each sum has a fixed order, so the model depends on neither the rows' order nor the threads.

mod equations;
mod ids;
mod matrix;
mod model;
mod ratings;
mod step;
#[cfg(test)]
mod tests;
mod train;

pub use ids::Ids;
pub use model::{Recommender, Side};
pub use ratings::Ratings;
pub use train::{Als, MAX_RANK};
