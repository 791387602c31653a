//! Counts and renumbers the classes of some rows.

use crate::rows::{Row, RowStore};
use crate::{Error, Result};

/// A model's size and the time to score a row grow with the classes, and a label with more is usually
/// an id or a quantity.
pub const MAX_CLASSES: usize = 1000;

/// A class with no rows starts from this share, which is too small to matter and has a logarithm.
const LEAST_SHARE: f64 = 1e-15;

/// A copy of sealed rows, each with `label_of` its label.
pub fn relabelled(rows: &RowStore, label_of: impl Fn(f64) -> f64) -> Result<RowStore> {
    let mut copy = rows.sibling();
    rows.try_for_each(|_, row| copy.push(Row { label: label_of(row.label), ..row }))?;
    copy.seal();
    Ok(copy)
}

/// Each class's share of the rows' weight, up to the last class that has a row.
pub fn class_shares(rows: &RowStore) -> Result<Vec<f64>> {
    let mut weights = Vec::new();
    rows.try_for_each(|_, row| {
        let class = row.label as usize;
        if class as f64 != row.label || class >= MAX_CLASSES {
            return Err(Error::Refused(format!(
                "found the class {}; number the classes from 0 to at most {}",
                row.label,
                MAX_CLASSES - 1
            )));
        }
        weights.resize(weights.len().max(class + 1), 0.0);
        weights[class] += row.weight;
        Ok(())
    })?;
    if weights.iter().filter(|&&weight| weight > 0.0).count() < 2 {
        return Err(Error::Refused("the rows hold one class only; use more rows".to_owned()));
    }
    let total: f64 = weights.iter().sum();
    if !total.is_finite() {
        return Err(Error::Refused("the weights are too large to sum; scale them down".to_owned()));
    }
    Ok(weights.iter().map(|weight| weight / total).collect())
}

/// The scores of the best constant model.
pub fn log_shares(shares: &[f64]) -> Vec<f64> {
    shares.iter().map(|share| share.max(LEAST_SHARE).ln()).collect()
}
