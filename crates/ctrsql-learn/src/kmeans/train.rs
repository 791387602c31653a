//! The options of k-means, and the steps of a fit.

use foldhash::HashSet;
use serde::Serialize;

use super::bisecting::{Tree, bisect};
use super::lloyd::{Limits, lloyd};
use super::model::Clustering;
use super::points::{Points, Shape};
use super::sample::sample_size;
use super::search::{most_centers, search};
use super::start::start_bytes;
use crate::dataset::Dataset;
use crate::learner::History;
use crate::random::{Random, mix};
use crate::rows::{RowStore, rows_in};
use crate::{Error, RESERVATION_STEP, Result, Solution};

pub const MAX_CLUSTERS: usize = 10_000;
/// Up to this many rows, it takes little time to go on until no row changes cluster.
const EXACT_ROWS: usize = 100_000;
/// The tolerance for more rows. What is left to gain is then about a hundred times this.
const LARGE_TOL: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    Lloyd,
    Bisecting,
}

#[derive(Clone, Serialize)]
pub struct KMeans {
    pub k: usize,
    pub method: Method,
    pub restarts: usize,
    pub max_iter: usize,
    /// `None` chooses it by the number of rows.
    pub tol: Option<f64>,
    pub seed: u64,
}

impl KMeans {
    pub(super) fn limits(&self, rows: usize) -> Limits {
        let tol = self.tol.unwrap_or(if rows <= EXACT_ROWS { 0.0 } else { LARGE_TOL });
        Limits { max_iter: self.max_iter, tol, reports: true }
    }

    /// Clusters rows of positive weight, whose indices are below `size`. Their labels must be 0.
    pub fn fit(&self, rows: RowStore, size: u32) -> Result<Solution<Clustering>> {
        let mut data = Dataset::new(rows, size, &[])?;
        let (k, shape, count) = (self.k, Shape::of(&data), data.rows.totals().rows);
        let distinct = distinct_rows(&data.rows, k)?;
        if distinct < k {
            return Err(Error::Refused(format!(
                "option 'k' is {k}, but there {}; lower k",
                if distinct == 1 {
                    "is only 1 distinct row".to_owned()
                } else {
                    format!("are only {distinct} distinct rows")
                }
            )));
        }
        let bytes = shape.bytes(if self.method == Method::Lloyd { most_centers(k) } else { 2 * k });
        let search_bytes = start_bytes(sample_size(count, k).unwrap_or(count), shape) + RESERVATION_STEP;
        data.rows.make_room(bytes + search_bytes + 2 * Points::BYTES_PER_ROW * count)?;
        let _lease = data
            .reserve_for("the centers", bytes)
            .map_err(|error| error.shrunk_by("lower k, or use fewer features"))?;
        let indices = data.indices[1..].to_vec();
        let Tree { centers, weights, parents, losses, converged } = match self.method {
            Method::Bisecting => bisect(data.rows, shape, self)?,
            Method::Lloyd => self.fit_together(&Points::new(&data.rows, shape)?)?,
        };
        Ok(Solution {
            model: Clustering::new(indices, weights, centers, parents),
            history: History { iterations: losses.len() - 1, losses, ..History::default() },
            converged: Some(converged),
        })
    }

    /// Fits all the centers at once, and numbers them from the heaviest cluster down.
    fn fit_together(&self, points: &Points) -> Result<Tree> {
        let start = search(points, self.k, self, &mut Random::new(self.seed))?;
        let mut run = lloyd(points, start, self.limits(points.rows.totals().rows))?;
        if run.converged && run.weights.contains(&0.0) {
            return Err(indistinct(self.k));
        }
        let mut order: Vec<usize> = (0..self.k).collect();
        order.sort_by(|&a, &b| run.weights[b].total_cmp(&run.weights[a]));
        let centers = run.centers.select(&order);
        // The run's loss is a running total, which gathers rounding errors.
        let totals = points.weights_and_losses(&centers)?;
        run.losses.pop();
        run.losses.push(totals.iter().map(|[_, loss]| loss).sum());
        let weights = totals.iter().map(|[weight, _]| *weight).collect();
        Ok(Tree { centers, weights, parents: Vec::new(), losses: run.losses, converged: run.converged })
    }
}

/// How many of the rows differ, counted as far as `enough`.
pub(super) fn distinct_rows(rows: &RowStore, enough: usize) -> Result<usize> {
    let (mut hashes, mut buffer) = (HashSet::default(), Vec::new());
    for page in rows.pages() {
        rows.check_cancelled()?;
        for row in rows_in(page.load(&mut buffer)?) {
            let mut hash = 0;
            row.for_each(|slot, value| {
                if value != 0.0 {
                    hash = mix(mix(hash ^ slot as u64) ^ value.to_bits());
                }
            });
            hashes.insert(hash);
            if hashes.len() == enough {
                return Ok(enough);
            }
        }
    }
    Ok(hashes.len())
}

pub(super) fn indistinct(k: usize) -> Error {
    Error::Refused(format!(
        "option 'k' is {k}, but fewer rows than that differ by more than rounding; lower k, or scale the features"
    ))
}
