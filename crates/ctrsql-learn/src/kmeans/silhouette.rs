//! The mean silhouette (Rousseeuw, 1987), with squared distances as in Spark.
//!
//! A row's silhouette is `(b − a) / max(a, b)`, where `a` is its mean squared distance to the other rows of its
//! cluster, and `b` the least such mean to another cluster. It is 0 for a row that is alone in its cluster.
//! The mean over a cluster of mean `μ` and variance `σ²` is `‖x − μ‖² + σ²`, so no pairs of rows are needed.

use foldhash::HashMap;

use super::fixed_point::Sum;
use super::points::{Points, Shape};
use super::train::MAX_CLUSTERS;
use crate::dataset::Dataset;
use crate::rows::{Row, RowStore};
use crate::{Error, Result};

/// Each row's label stands for its cluster.
pub fn silhouette(rows: RowStore, size: u32) -> Result<f64> {
    let mut data = Dataset::new(rows, size, &[])?;
    // Each cluster's number, and how many rows it has.
    let mut clusters: HashMap<u64, (usize, usize)> = HashMap::default();
    data.rows.try_for_each(|_, row| {
        let next = clusters.len();
        clusters.entry(row.label.to_bits()).or_insert((next, 0)).1 += 1;
        match clusters.len() {
            ..=MAX_CLUSTERS => Ok(()),
            _ => Err(Error::Refused(format!(
                "there are more clusters than the limit of {MAX_CLUSTERS}; pass each row's cluster, not its id"
            ))),
        }
    })?;
    if clusters.len() < 2 {
        return Err(Error::Refused(
            "all the rows are in one cluster, and a silhouette needs two or more; leave k = 1 out".to_owned(),
        ));
    }
    let (shape, k) = (Shape::of(&data), clusters.len());
    data.rows.make_room(Points::BYTES_PER_ROW * data.rows.totals().rows)?;
    let _lease = data.reserve_for("the clusters' means", shape.bytes(k) * data.rows.threads())?;
    let (points, cluster_of) = (Points::new(&data.rows, shape)?, |row: &Row| clusters[&row.label.to_bits()]);
    let (means, _) = points.means(k, |row| cluster_of(row).0)?;
    let totals = points.totals(&means, |row, distances| {
        let (cluster, _) = cluster_of(row);
        (cluster, [row.weight, row.weight * distances[cluster]])
    })?;
    let variances: Vec<f64> = totals.iter().map(|[weight, loss]| loss / weight).collect();

    let scale = points.weight_scale();
    let pages = points.map_pages(&mut points.per_row(()), |page, _, point| {
        let mut sums = [Sum::default(); 2];
        for row in page.load()?.rows() {
            let ((own, rows), distances) = (cluster_of(&row), means.distances(&row, point));
            let mean = |cluster: usize| distances[cluster] + variances[cluster];
            let a = mean(own) * totals[own][0] / (totals[own][0] - row.weight);
            let b = (0..k).filter(|&other| other != own).map(mean).fold(f64::INFINITY, f64::min);
            if rows > 1 && a != b && a.is_finite() {
                sums[0].add(scale.term(row.weight * (b - a) / a.max(b)));
            }
            sums[1].add(scale.term(row.weight));
        }
        Ok(sums)
    })?;
    let [silhouettes, weight] = [0, 1].map(|column| {
        let mut total = Sum::default();
        pages.iter().for_each(|page| total.add(page[column]));
        scale.value(total)
    });
    Ok(silhouettes / weight)
}
