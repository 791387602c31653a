//! A weighted sample on which the loss of any centers is close to that on all rows.
//!
//! It is the lightweight coreset of Bachem, Lucic and Krause, "Scalable k-Means Clustering via Lightweight
//! Coresets", 2018. Half of a row's chance goes by its weight, and half by its weighted squared distance
//! from the mean, so that a small and distant cluster is not missed. Its weight is divided by that chance.

use parking_lot::Mutex;

use super::fixed_point::Sum;
use super::points::Points;
use crate::Result;
use crate::order::{Draws, in_content_order};
use crate::random::{mix, unit};
use crate::rows::{Row, RowStore};

/// With this many rows for each cluster, the sample ranks the local optima as all rows do.
const ROWS_PER_CLUSTER: usize = 8192;
/// With many clusters their errors average out, so the sample stops growing here,
const USUAL_MOST_ROWS: usize = 32_768;
/// until each has only this many rows.
const LEAST_ROWS_PER_CLUSTER: usize = 256;

/// `None` where there are so few rows that a sample would save little.
pub fn sample_size(rows: usize, k: usize) -> Option<usize> {
    let size = (ROWS_PER_CLUSTER * k).min(USUAL_MOST_ROWS).max(LEAST_ROWS_PER_CLUSTER * k);
    (rows > 2 * size).then_some(size)
}

/// The sample for `k` clusters, in an order that its content fixes.
pub fn sample(points: &Points, k: usize, seed: u64) -> Result<RowStore> {
    let mut sample = points.rows.sibling();
    let Some(size) = sample_size(points.rows.totals().rows, k) else {
        points.rows.try_for_each(|_, row| sample.push(row))?;
        sample.seal();
        return in_content_order(&mut sample);
    };
    let (mean, weight) = points.means(1, |_| 0)?;
    let (mut distances, mut loss) = (points.per_row(0.0), Sum::default());
    let page_losses = points.map_pages(&mut distances, |page, distances, point| {
        let mut loss = Sum::default();
        for (row, distance) in page.load()?.rows().zip(distances) {
            *distance = mean.distances(&row, point)[0];
            loss.add(points.loss_scale.term(row.weight * *distance));
        }
        Ok(loss)
    })?;
    page_losses.into_iter().for_each(|part| loss.add(part));
    let loss = points.loss_scale.value(loss).max(f64::MIN_POSITIVE);

    let (draws, sample) = (Draws::new(points.rows)?, Mutex::new(sample));
    points.map_pages(&mut distances, |page, distances, _| {
        let draws = &draws.of_row[page.first_row()..];
        for ((row, distance), draw) in page.load()?.rows().zip(distances).zip(draws) {
            let chance = (0.5 * size as f64 * row.weight * (1.0 / weight[0] + *distance / loss)).min(1.0);
            if unit(mix(draw ^ seed)) < chance {
                sample.lock().push(Row { weight: row.weight / chance, ..row })?;
            }
        }
        Ok(())
    })?;
    let mut sample = sample.into_inner();
    sample.seal();
    in_content_order(&mut sample)
}
