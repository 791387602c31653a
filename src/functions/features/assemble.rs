//! Turns columns of indices into rows of vectors.

use std::hint::select_unpredictable;
use std::rc::Rc;

use ctrsql_learn::sorting_network::{LANES, SortedRows, SortingNetwork};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::common::Result;

use super::column::{FeatureColumn, Items};
use crate::values::{Recent, VectorBuilder, WrittenLayout};

/// Stands for no feature. It sorts after every index.
pub const ABSENT: u32 = u32::MAX;

/// The index of each item of a column.
pub struct IndexColumn {
    indices: Vec<u32>,
    values: Option<ScalarBuffer<f64>>,
    items: Items,
    /// At least the number of items that give a feature.
    present: usize,
}

impl IndexColumn {
    pub fn new(column: &FeatureColumn, mut indices: Vec<u32>) -> Self {
        let nulls = column.items.nulls.as_ref();
        column.items.mark_nulls(&mut indices, ABSENT);
        Self {
            present: indices.len().saturating_sub(nulls.map_or(0, |nulls| nulls.null_count())),
            indices,
            values: column.values.clone(),
            items: Items { spans: column.items.spans.clone(), nulls: None },
        }
    }

    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// Whether each row has at most one feature, of value 1.
    fn is_simple(&self) -> bool {
        self.values.is_none() && self.items.spans.is_none()
    }
}

pub fn assemble(columns: &[IndexColumn], rows: usize, layout: WrittenLayout) -> Result<ArrayRef> {
    let (simple, mut others): (Vec<_>, Vec<_>) = columns.iter().partition(|column| column.is_simple());
    // Columns of values have one index each, so this leaves their entries in order.
    others.sort_by_cached_key(|column| column.indices.iter().min().copied());
    let entries = columns.iter().map(|column| column.present).sum();
    let mut vectors = VectorBuilder::with_capacity(rows, entries);
    vectors.add_layout(layout);

    let network = network(simple.len())?;
    let simple: Vec<&[u32]> = simple.iter().map(|column| column.indices()).collect();
    let (mut sorted, mut extra, mut merged, mut values) =
        (SortedRows::default(), Vec::new(), Vec::new(), Vec::new());
    for first_row in (0..rows).step_by(LANES) {
        network.sort_rows(&simple, first_row, &mut sorted);
        for lane in 0..LANES.min(rows - first_row) {
            let (indices, has_repeats) = sorted.row(lane);
            extra.clear();
            for column in &others {
                let present =
                    column.items.of_row(first_row + lane).filter(|&item| column.indices[item] != ABSENT);
                extra.extend(present.map(|item| {
                    (column.indices[item], column.values.as_ref().map_or(1.0, |values| values[item]))
                }));
            }
            if extra.is_empty() && !has_repeats {
                vectors.push_ones(indices);
            } else if merge(indices, &mut extra, &mut merged, &mut values) {
                vectors.push_rising(&merged, &values);
            } else {
                extra.clear();
                extra.extend(merged.iter().copied().zip(values.iter().copied()));
                vectors.push_entries(&mut extra);
            }
        }
    }
    vectors.finish()
}

fn network(positions: usize) -> Result<Rc<SortingNetwork>> {
    thread_local! {
        static BUILT: Recent<usize, Rc<SortingNetwork>> = Recent::default();
    }
    BUILT.with(|built| {
        built.get(|known| *known == positions, || Ok((positions, Rc::new(SortingNetwork::new(positions)))))
    })
}

/// Interleaves the two, and says whether the indices then rise.
fn merge(ones: &[u32], extra: &mut Vec<(u32, f64)>, indices: &mut Vec<u32>, values: &mut Vec<f64>) -> bool {
    if !extra.is_sorted_by_key(|entry| entry.0) {
        extra.sort_unstable_by_key(|entry| (entry.0, entry.1.to_bits()));
    }
    let (length, mut next_one, mut next_extra) = (ones.len() + extra.len(), 0, 0);
    extra.push((ABSENT, 0.0));
    indices.resize(length, 0);
    values.resize(length, 0.0);
    // Without a branch, since which side comes next is as good as random.
    for (index, value) in indices.iter_mut().zip(values) {
        let (one, other) = (ones.get(next_one).copied().unwrap_or(ABSENT), extra[next_extra]);
        let is_one = one < other.0;
        (*index, *value) = (
            one.min(other.0),
            f64::from_bits(select_unpredictable(is_one, 1f64.to_bits(), other.1.to_bits())),
        );
        (next_one, next_extra) = (next_one + usize::from(is_one), next_extra + usize::from(!is_one));
    }
    indices.iter().zip(&indices[1..]).fold(true, |rising, (a, b)| rising & (a < b))
}
