//! The values that are written on bars and in the cells of a heatmap.

use super::content::{Chart, Scale};
use super::numbers::{readable, with_same_decimals};

/// A bar chart's values, in the order of its points.
pub fn bar_labels(chart: &Chart) -> Vec<String> {
    match chart.y.scale {
        Scale::Log => chart.values(1).map(readable).collect(),
        _ => with_same_decimals(chart.values(1), 4),
    }
}

/// A heatmap's values, in the order of its points. A few columns leave room for more digits.
pub fn cell_values(heatmap: &Chart) -> Vec<String> {
    with_same_decimals(heatmap.values(2), if heatmap.x.levels().len() <= 8 { 4 } else { 2 })
}
