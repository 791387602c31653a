//! The sparse vector as an Arrow struct. docs/formats.md describes it.

use std::sync::{Arc, LazyLock};

use ctrsql_learn::lda::LARGEST_COUNT;
use ctrsql_learn::rows::Row;
use datafusion::arrow::array::{
    Array, AsArray, Float64Array, Int32Array, ListArray, StringArray, new_null_array,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, Float64Type, Int32Type};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::layout::Layout;
use super::recent::Recent;

/// Sizes and indices are stored as Spark stores them: signed, in 32 bits.
pub const MAX_VECTOR_SIZE: u32 = i32::MAX as u32;

const MISPLACED: &str = "has indices out of order or out of range";

pub static FIELDS: LazyLock<Fields> = LazyLock::new(|| {
    let layout = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
    Fields::from(vec![
        Field::new("size", DataType::Int32, true),
        Field::new("indices", DataType::List(item(DataType::Int32)), true),
        Field::new("values", DataType::List(item(DataType::Float64)), true),
        Field::new("layout", layout, true),
    ])
});

pub fn item(data_type: DataType) -> FieldRef {
    Arc::new(Field::new_list_field(data_type, true))
}

pub fn vector_type() -> DataType {
    DataType::Struct(FIELDS.clone())
}

/// Goes by field names, since other programs that rewrite a Parquet file change the exact types.
pub fn is_vector(data_type: &DataType) -> bool {
    let DataType::Struct(fields) = data_type else { return false };
    fields.iter().map(|field| field.name()).eq(FIELDS.iter().map(|field| field.name()))
}

/// One vector's entries, by rising index.
#[derive(Clone, Copy, Debug)]
pub struct Vector<'a> {
    pub indices: &'a [u32],
    /// `None` when every value is 1.
    pub values: Option<&'a [f64]>,
    /// The vector's position in [`Vectors::layouts`].
    pub layout: usize,
}

impl<'a> Vector<'a> {
    #[inline]
    pub fn as_row(&self, label: f64, weight: f64) -> Row<'a> {
        Row { indices: self.indices, values: bytemuck::cast_slice(self.values.unwrap_or(&[])), label, weight }
    }

    /// Refuses a vector with a missing or an infinite value.
    #[inline]
    pub fn check_complete(&self, layout: &Layout) -> Result<()> {
        if self.values.is_none_or(|values| values.iter().fold(true, |all, value| all & value.is_finite())) {
            return Ok(());
        }
        let (index, value) = self.entries().find(|(_, value)| !value.is_finite()).unwrap_or_default();
        let feature =
            layout.names().get(&index).map_or(format!("at index {index}"), |name| (*name).to_owned());
        exec_err!(
            "the feature {feature} is {value}, and this function takes no missing values; impute them, or use {{nulls: 'zero'}}"
        )
    }

    /// Refuses a vector with a value that cannot be a count. Fractions can.
    #[inline]
    pub fn check_counts(&self, layout: &Layout) -> Result<()> {
        let is_count = |value: &f64| (0.0..=LARGEST_COUNT).contains(value);
        if self.values.is_none_or(|values| values.iter().fold(true, |all, value| all & is_count(value))) {
            return Ok(());
        }
        self.check_complete(layout)?;
        let (index, value) = self.entries().find(|(_, value)| !is_count(value)).unwrap_or_default();
        let feature =
            layout.names().get(&index).map_or(format!("at index {index}"), |name| (*name).to_owned());
        match value < 0.0 {
            true => exec_err!(
                "the feature {feature} is {value}, but a count cannot be negative; pass counts of words, with no centering"
            ),
            false => exec_err!(
                "the feature {feature} is {value:e}, past the limit of {LARGEST_COUNT:e} for a count; scale it down"
            ),
        }
    }

    pub fn entries(self) -> impl Iterator<Item = (u32, f64)> + use<'a> {
        let value = move |entry: usize| self.values.map_or(1.0, |values| values[entry]);
        self.indices.iter().enumerate().map(move |(entry, &index)| (index, value(entry)))
    }
}

/// A column of vectors, checked so that no index is out of order or out of range.
pub struct Vectors {
    nulls: Option<NullBuffer>,
    indices: ListArray,
    flat_indices: Int32Array,
    values: ListArray,
    flat_values: Float64Array,
    layout_keys: Int32Array,
    layout_of_key: Vec<usize>,
    layouts: Vec<Arc<Layout>>,
}

impl Vectors {
    pub fn new(array: &dyn Array) -> Result<Self> {
        if array.data_type() == &DataType::Null {
            return Self::new(&new_null_array(&vector_type(), array.len()));
        }
        let Some(array) = array.as_struct_opt().filter(|array| is_vector(array.data_type())) else {
            return exec_err!("expected a vector, not {}", array.data_type());
        };
        let child = |position: usize| match (array.column(position), FIELDS[position].data_type()) {
            (column, wanted) if column.data_type() == wanted => Ok(Arc::clone(column)),
            (column, wanted) => cast(column, wanted),
        };
        let indices = child(1)?.as_list::<i32>().clone();
        let values = child(2)?.as_list::<i32>().clone();
        let layout = child(3)?.as_dictionary::<Int32Type>().clone();
        let mut vectors = Self {
            nulls: array.nulls().cloned(),
            flat_indices: indices.values().as_primitive::<Int32Type>().clone(),
            flat_values: values.values().as_primitive::<Float64Type>().clone(),
            indices,
            values,
            layout_keys: layout.keys().clone(),
            layout_of_key: vec![usize::MAX; layout.values().len()],
            layouts: Vec::new(),
        };
        vectors.read_layouts(layout.values().as_string::<i32>())?;
        vectors.check_entries()?;
        Ok(vectors)
    }

    /// Parses the layouts that rows use; a dictionary may hold others, and one many times.
    fn read_layouts(&mut self, texts: &StringArray) -> Result<()> {
        let mut positions = foldhash::HashMap::default();
        for row in 0..self.len() {
            if self.is_null(row) {
                continue;
            }
            if self.layout_keys.is_null(row) || self.indices.is_null(row) {
                return Err(damaged("has no layout or no indices"));
            }
            let key = self.layout_keys.value(row) as usize;
            if self.layout_of_key[key] == usize::MAX {
                let position = *positions.entry(texts.value(key)).or_insert(self.layouts.len());
                if position == self.layouts.len() {
                    self.layouts.push(parse_layout(texts.value(key))?);
                }
                self.layout_of_key[key] = position;
            }
        }
        Ok(())
    }

    fn check_entries(&self) -> Result<()> {
        if self.flat_indices.null_count() > 0 || self.flat_values.null_count() > 0 {
            return Err(damaged("has a NULL index or value"));
        }
        // Every index is above the one before it, unless it starts a row. Counting those that are not, in the whole
        // column at once, compiles to vector instructions.
        let (offsets, flat): (_, &[u32]) =
            (self.indices.value_offsets(), bytemuck::cast_slice(self.flat_indices.values()));
        let falls_in = |indices: &[u32]| {
            indices
                .iter()
                .zip(indices.get(1..).unwrap_or_default())
                .map(|(a, b)| u32::from(a >= b))
                .sum::<u32>()
        };
        let first = offsets[0] as usize;
        let mut falls = falls_in(&flat[first..offsets[self.len()] as usize]);
        for row in 0..self.len() {
            let (start, end) = (offsets[row] as usize, offsets[row + 1] as usize);
            if first < start && start < end {
                falls -= u32::from(flat[start - 1] >= flat[start]);
            }
            let Some(vector) = self.get(row) else {
                falls -= falls_in(&flat[start..end]);
                continue;
            };
            if vector.values.is_some_and(|values| values.len() != vector.indices.len()) {
                return Err(damaged("has unequal numbers of indices and values"));
            }
            if vector.indices.last().is_some_and(|&last| last >= self.size_of(&vector).min(MAX_VECTOR_SIZE)) {
                return Err(damaged(MISPLACED));
            }
        }
        if falls == 0 { Ok(()) } else { Err(damaged(MISPLACED)) }
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    #[inline(always)]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// The distinct layouts of the rows.
    pub fn layouts(&self) -> &[Arc<Layout>] {
        &self.layouts
    }

    pub fn size_of(&self, vector: &Vector) -> u32 {
        self.layouts[vector.layout].size
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<Vector<'_>> {
        if self.is_null(row) {
            return None;
        }
        let span =
            |list: &ListArray| list.value_offsets()[row] as usize..list.value_offsets()[row + 1] as usize;
        Some(Vector {
            indices: bytemuck::cast_slice(&self.flat_indices.values()[span(&self.indices)]),
            values: self.values.is_valid(row).then(|| &self.flat_values.values()[span(&self.values)]),
            layout: self.layout_of_key[self.layout_keys.values()[row] as usize],
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = Option<Vector<'_>>> {
        (0..self.len()).map(|row| self.get(row))
    }
}

/// A query may have several kinds of vector, which come in turn.
fn parse_layout(text: &str) -> Result<Arc<Layout>> {
    thread_local! {
        static PARSED: Recent<String, Arc<Layout>> = Recent::default();
    }
    PARSED.with(|parsed| parsed.get(|known| known == text, || Ok((text.to_owned(), Layout::parse(text)?))))
}

fn damaged(fault: &str) -> datafusion::common::DataFusionError {
    exec_datafusion_err!("a vector is damaged: it {fault}; make it again")
}
