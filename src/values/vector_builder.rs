//! Writes a column of vectors.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, Float64Array, Int32Array, ListArray, NullBufferBuilder,
    StringArray, StructArray, new_null_array,
};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::layout::{Layout, Recipe};
use super::vector::{FIELDS, item, vector_type};

/// A layout as vectors carry it, which can be kept from batch to batch.
#[derive(Clone)]
pub struct WrittenLayout {
    size: u32,
    text: Arc<str>,
}

impl From<&Layout> for WrittenLayout {
    fn from(layout: &Layout) -> Self {
        Self { size: layout.size, text: layout.to_text().into() }
    }
}

impl From<Layout> for WrittenLayout {
    fn from(layout: Layout) -> Self {
        Self::from(&layout)
    }
}

impl WrittenLayout {
    /// A size and nothing else, which is cheap to write, for vectors that no user sees.
    pub fn bare(size: u32) -> Self {
        Layout::new(size, Recipe::SparseVector).into()
    }
}

/// Gives `layout` to vectors of its size that a [`VectorBuilder`] made.
pub fn with_layout(vectors: &dyn Array, layout: &WrittenLayout) -> Result<ArrayRef> {
    let (fields, mut columns, nulls) = vectors.as_struct().clone().into_parts();
    let keys = Int32Array::new(vec![0; vectors.len()].into(), nulls.clone());
    columns.pop();
    columns.push(Arc::new(DictionaryArray::try_new(keys, Arc::new(StringArray::from(vec![&*layout.text])))?));
    Ok(Arc::new(StructArray::try_new(fields, columns, nulls)?))
}

/// Builds a column of vectors, row by row.
pub struct VectorBuilder {
    rows: NullBufferBuilder,
    index_offsets: Vec<i32>,
    indices: Vec<u32>,
    has_values: NullBufferBuilder,
    value_offsets: Vec<i32>,
    values: Vec<f64>,
    layouts: Vec<WrittenLayout>,
    layout_key: i32,
    layout_keys: Vec<i32>,
}

impl VectorBuilder {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let offsets = || {
            let mut offsets = Vec::with_capacity(rows + 1);
            offsets.push(0);
            offsets
        };
        Self {
            rows: NullBufferBuilder::new(rows),
            index_offsets: offsets(),
            indices: Vec::with_capacity(entries),
            has_values: NullBufferBuilder::new(rows),
            value_offsets: offsets(),
            values: Vec::new(),
            layouts: Vec::new(),
            layout_key: 0,
            layout_keys: Vec::with_capacity(rows),
        }
    }

    /// Gives `layout` to the rows that follow, and returns a key for [`Self::reuse_layout`].
    pub fn add_layout(&mut self, layout: impl Into<WrittenLayout>) -> usize {
        self.layouts.push(layout.into());
        self.reuse_layout(self.layouts.len() - 1);
        self.layouts.len() - 1
    }

    pub fn reuse_layout(&mut self, key: usize) {
        self.layout_key = key as i32;
    }

    /// Adds a vector whose values are all 1. The indices must rise.
    #[inline]
    pub fn push_ones(&mut self, indices: &[u32]) {
        self.indices.extend_from_slice(indices);
        self.end_row(true, false);
    }

    /// Adds a vector whose indices rise. Empty `values` are all 1.
    #[inline]
    pub fn push_rising(&mut self, indices: &[u32], values: &[f64]) {
        let has_values = values.iter().any(|&value| value != 1.0);
        self.indices.extend_from_slice(indices);
        if has_values {
            // If the first row has values, most will.
            if indices.len() == self.indices.len() {
                self.values.reserve(self.indices.capacity());
            }
            self.values.extend_from_slice(values);
        }
        self.end_row(true, has_values);
    }

    /// Adds a vector from entries in any order, adding up those with one index.
    pub fn push_entries(&mut self, entries: &mut [(u32, f64)]) {
        if !entries.is_sorted_by_key(|entry| entry.0) {
            // Ordering by value too makes the sums independent of the order of the columns.
            entries.sort_unstable_by_key(|&(index, value)| {
                (u128::from(index) << 64) | u128::from(value.to_bits())
            });
        }
        let start = self.values.len();
        for run in entries.chunk_by(|a, b| a.0 == b.0) {
            self.indices.push(run[0].0);
            self.values.push(run.iter().map(|entry| entry.1).sum());
        }
        let all_ones = self.values[start..].iter().all(|&value| value == 1.0);
        if all_ones {
            self.values.truncate(start);
        }
        self.end_row(true, !all_ones);
    }

    pub fn push_null(&mut self) {
        self.end_row(false, false);
    }

    #[inline]
    fn end_row(&mut self, valid: bool, has_values: bool) {
        self.rows.append(valid);
        self.has_values.append(has_values);
        // `finish` refuses a batch whose offsets wrapped.
        self.index_offsets.push(self.indices.len() as i32);
        self.value_offsets.push(self.values.len() as i32);
        self.layout_keys.push(self.layout_key);
    }

    pub fn finish(mut self) -> Result<ArrayRef> {
        if i32::try_from(self.indices.len()).is_err() {
            return exec_err!(
                "one batch of vectors has over 2^31 entries; lower datafusion.execution.batch_size"
            );
        }
        if self.values.iter().fold(false, |any, value| any | value.is_infinite()) {
            return exec_err!("a feature's value is inf; scale the column down");
        }
        if self.layouts.is_empty() {
            return Ok(new_null_array(&vector_type(), self.layout_keys.len()));
        }
        self.indices.shrink_to_fit();
        self.values.shrink_to_fit();
        let nulls = self.rows.finish();
        let sizes = self.layout_keys.iter().map(|&key| self.layouts[key as usize].size as i32);
        let sizes = Int32Array::new(sizes.collect(), nulls.clone());
        let indices = Arc::new(Int32Array::new(Buffer::from_vec(self.indices).into(), None));
        let index_offsets = OffsetBuffer::new(self.index_offsets.into());
        let indices = ListArray::try_new(item(DataType::Int32), index_offsets, indices, nulls.clone())?;
        let values = Arc::new(Float64Array::from(self.values));
        let value_offsets = OffsetBuffer::new(self.value_offsets.into());
        let values =
            ListArray::try_new(item(DataType::Float64), value_offsets, values, self.has_values.finish())?;
        let texts = StringArray::from_iter_values(self.layouts.iter().map(|layout| &layout.text));
        let keys = Int32Array::new(self.layout_keys.into(), nulls.clone());
        let layout = DictionaryArray::try_new(keys, Arc::new(texts))?;
        let children: Vec<ArrayRef> =
            vec![Arc::new(sizes), Arc::new(indices), Arc::new(values), Arc::new(layout)];
        Ok(Arc::new(StructArray::try_new(FIELDS.clone(), children, nulls)?))
    }
}
