//! The points of the ROC and precision-recall curves.

use std::sync::Arc;

use super::classification::Confusion;
use super::memory::reserve_or_refuse;
use super::weights::add;
use crate::auc::Auc;
use crate::{Lease, Result};

/// The points that are always kept: the start, the highest and the lowest threshold, the best F1 and
/// the KS statistic.
pub const KEY_POINTS: usize = 5;
/// The memory of a point, with its row of the result.
const BYTES_PER_POINT: usize = 128;

#[derive(Clone, Copy, Default)]
pub struct Point {
    /// `None` at the start, where no row is predicted as a click.
    pub threshold: Option<f64>,
    pub confusion: Confusion,
}

/// The first point at which a measure is greatest.
struct Maximum {
    value: f64,
    point: Point,
}

impl Maximum {
    fn update(&mut self, value: Option<f64>, point: Point) {
        if let Some(value) = value.filter(|value| *value > self.value) {
            *self = Self { value, point };
        }
    }
}

/// The start, then a point for each distinct score from the highest down; nothing without rows.
/// Past `max_points`, they are the [`KEY_POINTS`] and points at even steps along the ROC curve.
pub fn points(scores: &mut Auc, max_points: usize) -> Result<Vec<Point>> {
    let totals = scores.totals()?;
    let classes = totals.iter().filter(|total| **total > 0.0).count();
    if classes == 0 {
        return Ok(Vec::new());
    }
    let steps = (max_points.saturating_sub(KEY_POINTS) + 1) as f64;
    let mut lease = Lease::new(Arc::clone(scores.host()));
    let mut point = Point { threshold: None, confusion: Confusion { predicted_positive: [0.0; 2], totals } };
    let (mut points, mut spaced, mut last_step) = (vec![point], Vec::new(), 0.0);
    let mut maxima = [(); 2].map(|()| Maximum { value: 0.0, point });
    scores.walk(|score, tied| {
        point.threshold = Some(score);
        add(&mut point.confusion.predicted_positive, tied);
        let confusion = &point.confusion;
        maxima[0].update(confusion.f1(), point);
        maxima[1].update(confusion.ks_distance(), point);
        let distance = confusion.recall().unwrap_or(0.0) + confusion.false_positive_rate().unwrap_or(0.0);
        let step = (distance / classes as f64 * steps).floor().min(steps - 1.0);
        if step > last_step {
            spaced.push(point);
            last_step = step;
        }
        if points.len() <= max_points {
            points.push(point);
            let bytes = points.len() * BYTES_PER_POINT;
            reserve_or_refuse(&mut lease, bytes, "the points do not fit in memory; lower max_points")?;
        }
        Ok(())
    })?;
    if points.len() > max_points {
        points.truncate(2);
        points.extend(spaced.into_iter().chain(maxima.map(|maximum| maximum.point)).chain([point]));
        let value = |point: &Point| point.threshold.unwrap_or(f64::INFINITY);
        points.sort_by(|a, b| value(b).total_cmp(&value(a)));
        points.dedup_by_key(|point| point.threshold);
    }
    // Use the totals as they were summed here, so that the rates end at exactly 1.
    points.iter_mut().for_each(|kept| kept.confusion.totals = point.confusion.predicted_positive);
    Ok(points)
}
