//! The search for a good local optimum, on a sample.
//!
//! It keeps the best of several starts. Then, much as in Fritzke, "Breathing K-Means", 2020, it adds some centers,
//! runs Lloyd's iterations, removes as many of the least useful, and runs them again. It keeps the result if
//! the loss fell. That mends the usual fault of a start: two centers in one cluster, and one for two others.

use super::centers::{Centers, Nearest};
use super::lloyd::{Limits, Run, lloyd};
use super::points::Points;
use super::sample::sample;
use super::start::add_centers;
use super::train::{KMeans, Method};
use crate::Result;
use crate::random::Random;

/// Enough to rank the local optima, which differ by far more.
const TRIAL: Limits = Limits { max_iter: 100, tol: 1e-4, reports: false };
/// The first swap is of one center in this many.
const CLUSTERS_PER_SWAPPED: usize = 8;
/// Swaps of fewer centers than this usually lead back to where they began.
const LEAST_SWAPPED: usize = 3;
/// The search ends after some swaps in a row that gain nothing. It tries more where they are cheap:
/// as many as read about this many entries in a pass, within these bounds.
const PATIENCE_ENTRIES: u64 = 4_000_000;
const PATIENCE: [u64; 2] = [5, 12];
/// It also ends after this many swaps in all.
const MAX_SWAPS: usize = 30;
/// A swap that lowers the loss by a smaller share has only gone on with the same optimum.
const LEAST_GAIN: f64 = 5e-4;

/// The centers from which to fit all the rows.
pub fn search(points: &Points, k: usize, settings: &KMeans, random: &mut Random) -> Result<Centers> {
    if k == 1 {
        return Ok(points.means(1, |_| 0)?.0);
    }
    // A split is one of many, and only has to be good.
    let is_split = settings.method == Method::Bisecting;
    let rows = sample(points, if is_split { 1 } else { k }, random.bits())?;
    let sample = &Points::new(&rows, points.shape)?;
    let mut start = || lloyd(sample, add_centers(sample, None, k, random)?, TRIAL);
    let mut best = start()?;
    for _ in 1..settings.restarts {
        let run = start()?;
        if run.loss() < best.loss() {
            best = run;
        }
        points.rows.host().report(0, best.loss());
    }
    let patience = (PATIENCE_ENTRIES / rows.totals().entries.max(1)).clamp(PATIENCE[0], PATIENCE[1]);
    let (mut swapped, mut failures) = (most_centers(k) - k, 0);
    for _ in 0..MAX_SWAPS {
        if is_split || failures == patience || best.loss() == 0.0 {
            break;
        }
        let run = swap(sample, &best.centers, swapped, random)?;
        (swapped, failures) = match run.loss() < (1.0 - LEAST_GAIN) * best.loss() {
            true => (swapped, 0),
            false => (swapped.div_ceil(2).max(LEAST_SWAPPED.min(k)), failures + 1),
        };
        if run.loss() < best.loss() {
            best = run;
        }
        points.rows.host().report(0, best.loss());
    }
    Ok(best.centers)
}

/// The most centers that a search for `k` holds at once.
pub fn most_centers(k: usize) -> usize {
    k + k.div_ceil(CLUSTERS_PER_SWAPPED).max(LEAST_SWAPPED.min(k))
}

fn swap(points: &Points, centers: &Centers, swapped: usize, random: &mut Random) -> Result<Run> {
    let k = centers.count();
    let more = lloyd(points, add_centers(points, Some(centers), k + swapped, random)?, TRIAL)?.centers;
    // How much the loss would rise without each center.
    let utilities = points.totals(&more, |row, distances| {
        let Nearest { cluster, distance, second } = Nearest::among(distances);
        (cluster, [0.0, row.weight * (second - distance)])
    })?;
    let mut kept: Vec<usize> = (0..more.count()).collect();
    kept.sort_by(|&a, &b| utilities[a][1].total_cmp(&utilities[b][1]));
    for _ in 0..swapped {
        let removed = kept.remove(0);
        let gap = |&other: &usize| {
            more.values()
                .chunks_exact(more.count())
                .map(|values| (values[removed] - values[other]).powi(2))
                .sum()
        };
        // Its nearest neighbour takes over its rows, and so must stay.
        let neighbour = kept.remove(Nearest::among(&kept.iter().map(gap).collect::<Vec<f64>>()).cluster);
        kept.push(neighbour);
    }
    lloyd(points, more.select(&kept), TRIAL)
}
