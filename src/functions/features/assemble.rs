//! Turns columns of indices into rows of vectors.

use std::rc::Rc;

use ctrsql_learn::sorting_network::{LANES, SortingNetwork};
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
}

impl IndexColumn {
    pub fn new(column: &FeatureColumn, mut indices: Vec<u32>) -> Self {
        if let Some(nulls) = &column.items.nulls {
            for (present, indices) in nulls.inner().bit_chunks().iter_padded().zip(indices.chunks_mut(64)) {
                for (bit, index) in indices.iter_mut().enumerate() {
                    *index |= ((present >> bit) as u32 & 1).wrapping_sub(1);
                }
            }
        }
        Self {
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
    let entries =
        columns.iter().map(|column| column.indices.iter().filter(|&&index| index != ABSENT).count()).sum();
    let mut vectors = VectorBuilder::with_capacity(rows, entries);
    vectors.add_layout(layout);

    let network = network(simple.len())?;
    let mut tile = vec![[ABSENT; LANES]; simple.len()];
    let mut indices = vec![0; simple.len()];
    let (mut extra, mut merged) = (Vec::new(), Vec::new());
    for first_row in (0..rows).step_by(LANES) {
        let lanes = LANES.min(rows - first_row);
        let mut counts = [0u32; LANES];
        for (position, column) in tile.iter_mut().zip(&simple) {
            match column.indices[first_row..].first_chunk() {
                Some(full) => *position = *full,
                None => position[..lanes].copy_from_slice(&column.indices[first_row..]),
            }
            (0..LANES).for_each(|lane| counts[lane] += u32::from(position[lane] != ABSENT));
        }
        let repeats = network.sort(&mut tile);
        for lane in 0..lanes {
            indices.iter_mut().zip(&tile).for_each(|(index, position)| *index = position[lane]);
            let indices = &indices[..counts[lane] as usize];
            extra.clear();
            for column in &others {
                let present =
                    column.items.of_row(first_row + lane).filter(|&item| column.indices[item] != ABSENT);
                extra.extend(present.map(|item| {
                    (column.indices[item], column.values.as_ref().map_or(1.0, |values| values[item]))
                }));
            }
            if extra.is_empty() && repeats[lane] == 0 {
                vectors.push_ones(indices);
            } else {
                merge(indices, &extra, &mut merged);
                vectors.push_entries(&mut merged);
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

/// Interleaves the two, which gives sorted entries when `extra` is sorted.
fn merge(mut ones: &[u32], extra: &[(u32, f64)], merged: &mut Vec<(u32, f64)>) {
    merged.clear();
    for &entry in extra {
        let (before, after) = ones.split_at(ones.iter().take_while(|&&index| index < entry.0).count());
        merged.extend(before.iter().map(|&index| (index, 1.0)));
        merged.push(entry);
        ones = after;
    }
    merged.extend(ones.iter().map(|&index| (index, 1.0)));
}
