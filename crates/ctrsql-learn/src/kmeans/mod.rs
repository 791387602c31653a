//! k-means, bisecting k-means and the silhouette, on sparse or dense rows.
//!
//! With row weights `w`, k-means finds the centers `c₁ … cₖ` that minimise `Σᵢ wᵢ minⱼ ‖xᵢ − cⱼ‖²`.
//!
//! | step | file | paper |
//! | --- | --- | --- |
//! | draw a weighted sample | `sample` | Bachem, Lucic and Krause, 2018 |
//! | on it, keep the best of several starts, and then swap centers | `start`, `search` | Arthur and Vassilvitskii, 2007; Fritzke, 2020 |
//! | from there, run Lloyd's iterations on all rows | `lloyd` | Lloyd, 1982; Hamerly, 2010 |
//!
//! Sums over all rows are taken in fixed point, so the model depends on neither the rows' order nor the threads.

mod bisecting;
mod centers;
mod fixed_point;
mod lloyd;
mod model;
mod points;
mod sample;
mod search;
mod silhouette;
mod start;
#[cfg(test)]
mod tests;
mod train;

pub use centers::{Centers, Point};
pub use model::Clustering;
pub use silhouette::silhouette;
pub use train::{KMeans, MAX_CLUSTERS, Method};
