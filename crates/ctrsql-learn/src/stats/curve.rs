//! The points of the ROC and precision-recall curves.

use std::sync::Arc;

use super::classification::Confusion;
use super::memory::reserve_or_refuse;
use super::weights::add;
use crate::auc::Auc;
use crate::{Lease, Result};

/// The start, the highest and the lowest threshold, and those of the best F1 and of the widest separation.
pub const KEY_POINTS: usize = 5;
/// With its row of the result.
const BYTES_PER_POINT: usize = 128;

#[derive(Clone, Copy, Default)]
pub struct Point {
    /// `None` at the start, where no row is predicted_positive.
    pub threshold: Option<f64>,
    pub confusion: Confusion,
}

/// The first point at which a measure is greatest.
struct Peak {
    height: f64,
    point: Point,
}

impl Peak {
    fn offer(&mut self, height: Option<f64>, point: Point) {
        if let Some(height) = height.filter(|height| *height > self.height) {
            *self = Self { height, point };
        }
    }
}

/// The start, then a point for each distinct score from the highest down; nothing without rows.
/// Past `most` points, they are the [`KEY_POINTS`] and points at even steps along the ROC curve.
pub fn points(scores: &mut Auc, most: usize) -> Result<Vec<Point>> {
    let totals = scores.totals()?;
    let classes = totals.iter().filter(|total| **total > 0.0).count();
    if classes == 0 {
        return Ok(Vec::new());
    }
    let steps = (most.saturating_sub(KEY_POINTS) + 1) as f64;
    let mut lease = Lease::new(Arc::clone(scores.host()));
    let mut point = Point { threshold: None, confusion: Confusion { predicted_positive: [0.0; 2], totals } };
    let (mut every, mut spaced, mut last_step) = (vec![point], Vec::new(), 0.0);
    let mut peaks = [(); 2].map(|()| Peak { height: 0.0, point });
    scores.walk(|score, tied| {
        point.threshold = Some(score);
        add(&mut point.confusion.predicted_positive, tied);
        let confusion = &point.confusion;
        peaks[0].offer(confusion.f1(), point);
        peaks[1].offer(confusion.ks_distance(), point);
        let way = confusion.recall().unwrap_or(0.0) + confusion.false_positive_rate().unwrap_or(0.0);
        let step = (way / classes as f64 * steps).floor().min(steps - 1.0);
        if step > last_step {
            spaced.push(point);
            last_step = step;
        }
        if every.len() <= most {
            every.push(point);
            let bytes = every.len() * BYTES_PER_POINT;
            reserve_or_refuse(&mut lease, bytes, "the points do not fit in memory; lower max_points")?;
        }
        Ok(())
    })?;
    if every.len() > most {
        every.truncate(2);
        every.extend(spaced.into_iter().chain(peaks.map(|peak| peak.point)).chain([point]));
        let height = |point: &Point| point.threshold.unwrap_or(f64::INFINITY);
        every.sort_by(|a, b| height(b).total_cmp(&height(a)));
        every.dedup_by_key(|point| point.threshold);
    }
    // As the walk summed them, so that the rates end at exactly 1.
    every.iter_mut().for_each(|kept| kept.confusion.totals = point.confusion.predicted_positive);
    Ok(every)
}
