//! Lloyd's iterations: give each row to its nearest center, then move each center to the mean of its rows.
//!
//! Most rows are skipped by the bound of Hamerly, "Making k-means Even Faster", 2010. A row whose second
//! nearest center was `g` farther than its own keeps its cluster until its own center's moves, plus the
//! largest move of any other in each iteration, add up to `g`. Only rows that change cluster change the sums.

use parking_lot::Mutex;

use super::centers::{Centers, Nearest};
use super::fixed_point::Sum;
use super::points::{Points, Sums};
use super::start::{Entries, entries_of, with_rows};
use crate::Result;
use crate::order::feature_hash;

/// How many rows ahead one is fetched into the cache.
const PREFETCH_ROWS: usize = 4;
const UNASSIGNED: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Limits {
    pub max_iter: usize,
    /// It stops when an iteration lowers the loss by less than this share.
    pub tol: f64,
    pub reports: bool,
}

pub struct Run {
    pub centers: Centers,
    /// The weight of each center's rows.
    pub weights: Vec<f64>,
    /// From the start on.
    pub losses: Vec<f64>,
    pub converged: bool,
}

impl Run {
    pub fn loss(&self) -> f64 {
        self.losses[self.losses.len() - 1]
    }
}

#[derive(Clone, Copy)]
struct Assignment {
    cluster: u32,
    /// The cluster's drift at which the row must be measured again.
    expires: f64,
}

pub fn lloyd(points: &Points, mut centers: Centers, limits: Limits) -> Result<Run> {
    let k = centers.count();
    let mut assignments = points.per_row(Assignment { cluster: UNASSIGNED, expires: 0.0 });
    let (mut sums, mut drifts) = (Sums::new(points, k), vec![0.0; k]);
    let (mut loss, mut losses) = (0.0, Vec::<f64>::new());
    loop {
        let (moved, change) = assign(points, &centers, &drifts, &mut assignments, &mut sums)?;
        loss = f64::max(loss + change, 0.0);
        let weights = sums.weights(points);
        let is_slow = losses.last().is_some_and(|last| last - loss < limits.tol * loss && limits.tol > 0.0);
        let converged = moved == 0 || (is_slow && !weights.contains(&0.0));
        if limits.reports {
            points.rows.host().report(losses.len(), loss);
        }
        losses.push(loss);
        if converged || losses.len() > limits.max_iter {
            return Ok(Run { centers, weights, losses, converged });
        }

        let means = sums.means(points, &weights, |feature, cluster| centers.get(feature, cluster));
        let means = refill(points, means, &weights)?;
        let mut moves = vec![0.0; k];
        for (old, new) in centers.values().chunks_exact(k).zip(means.values().chunks_exact(k)) {
            (0..k).for_each(|cluster| moves[cluster] += (new[cluster] - old[cluster]).powi(2));
        }
        loss -= moves.iter().zip(&weights).map(|(squared, weight)| squared * weight).sum::<f64>();
        let negated: Vec<f64> = moves.iter().map(|squared| -squared.sqrt()).collect();
        let largest = Nearest::among(&negated);
        for (cluster, drift) in drifts.iter_mut().enumerate() {
            let other = if cluster == largest.cluster { largest.second.min(0.0) } else { largest.distance };
            *drift -= negated[cluster] + other;
        }
        centers = means;
    }
}

/// Gives how many rows changed cluster, and the change of the loss.
fn assign(
    points: &Points,
    centers: &Centers,
    drifts: &[f64],
    assignments: &mut [Assignment],
    sums: &mut Sums,
) -> Result<(usize, f64)> {
    let totals = Mutex::new((sums, 0, Sum::default()));
    points.map_pages(assignments, |page, assignments, point| {
        let (mut due, mut count) = ([0u8; crate::rows::PAGE_ROWS], 0);
        for (number, Assignment { cluster, expires }) in assignments.iter().enumerate() {
            due[count] = number as u8;
            count += usize::from(drifts.get(*cluster as usize).is_none_or(|drift| drift >= expires));
        }
        if count == 0 {
            return Ok(());
        }
        let (rows, due) = (page.load()?, &due[..count]);
        due.iter().take(PREFETCH_ROWS).for_each(|&number| rows.prefetch(number.into()));
        let (mut moves, mut change) = (Vec::new(), Sum::default());
        for (position, &number) in due.iter().enumerate() {
            if let Some(&coming) = due.get(position + PREFETCH_ROWS) {
                rows.prefetch(coming.into());
            }
            let (row, assignment) = (rows.row(number.into()), &mut assignments[usize::from(number)]);
            let distances = centers.distances(&row, point);
            let Nearest { cluster, distance, second } = Nearest::among(distances);
            if cluster != assignment.cluster as usize {
                let before = distances.get(assignment.cluster as usize).unwrap_or(&0.0);
                change.add(points.loss_scale.term(row.weight * (distance - before)));
                moves.push((row, assignment.cluster, cluster));
            }
            let expires = drifts[cluster] + (second.sqrt() - distance.sqrt());
            *assignment = Assignment { cluster: cluster as u32, expires };
        }
        if !moves.is_empty() {
            let (sums, moved, total) = &mut *totals.lock();
            for (row, from, to) in &moves {
                if *from != UNASSIGNED {
                    sums.add(points, row, *from as usize, -1.0);
                }
                sums.add(points, row, *to, 1.0);
            }
            *moved += moves.len();
            total.add(change);
        }
        Ok(())
    })?;
    let (_, moved, change) = totals.into_inner();
    Ok((moved, points.loss_scale.value(change)))
}

/// Moves the center of each empty cluster to the row that is farthest from any center.
fn refill(points: &Points, mut centers: Centers, weights: &[f64]) -> Result<Centers> {
    for empty in (0..weights.len()).filter(|&cluster| weights[cluster] == 0.0) {
        let farthest = Mutex::new(((0.0, 0), Entries::new()));
        points.map_pages(&mut points.per_row(()), |page, _, point| {
            let mut least = farthest.lock().0.0;
            for row in page.load()?.rows() {
                let distance = Nearest::among(centers.distances(&row, point)).distance;
                if distance >= least && distance > 0.0 {
                    // The hash settles a tie in the same way whatever the rows' order.
                    let (key, mut farthest) = ((distance, feature_hash(&row, 0)), farthest.lock());
                    if key > farthest.0 {
                        *farthest = (key, entries_of(&row));
                    }
                    least = farthest.0.0;
                }
            }
            Ok(())
        })?;
        let ((distance, _), entries) = farthest.into_inner();
        if distance == 0.0 {
            break;
        }
        let kept: Vec<_> =
            (0..weights.len()).map(|old| if old == empty { weights.len() } else { old }).collect();
        centers = with_rows(points.shape, Some(&centers), &[entries]).select(&kept);
    }
    Ok(centers)
}
