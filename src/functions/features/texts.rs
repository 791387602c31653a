//! The text that stands for each value of a category. These texts never change between releases.

use std::sync::Arc;

use ctrsql_learn::murmur::CELL_BYTES;
use ctrsql_learn::text::{Cell, SHORT_INTEGERS, Text, digits_cell, integer_cells, is_short, short_cell};
use datafusion::arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, ByteView, PrimitiveArray, StringViewArray,
};
use datafusion::arrow::buffer::{Buffer, ScalarBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type, UInt64Type};
use datafusion::common::{Result, exec_err};

use crate::functions::support::arguments::plain;
use crate::functions::support::java;

/// A column of texts. What stands in a NULL's place is of no meaning.
pub struct Texts {
    pub cells: ScalarBuffer<Cell>,
    buffers: Vec<Buffer>,
}

impl Texts {
    /// The categories of a plain array that holds no infinity.
    pub fn categories(array: &dyn Array) -> Result<Self> {
        match array.data_type() {
            DataType::UInt64 => {
                each(array.as_primitive::<UInt64Type>(), |texts, n| texts.push(itoa::Buffer::new().format(n)))
            }
            DataType::Int64 => Self::integers(array.as_primitive::<Int64Type>().values()),
            integer if integer.is_integer() => Self::categories(&cast(array, &DataType::Int64)?),
            DataType::Float64 => each(array.as_primitive::<Float64Type>(), TextsBuilder::push_float),
            float if float.is_floating() => {
                each(cast(array, &DataType::Float32)?.as_primitive::<Float32Type>(), TextsBuilder::push_float)
            }
            decimal if decimal.is_numeric() => {
                let mut texts = TextsBuilder::with_capacity(array.len());
                for text in
                    cast(array, &DataType::Utf8)?.as_string::<i32>().iter().map(Option::unwrap_or_default)
                {
                    texts.push(if text.contains('.') {
                        text.trim_end_matches('0').trim_end_matches('.')
                    } else {
                        text
                    });
                }
                texts.finish()
            }
            DataType::Date64 => Self::categories(&cast(array, &DataType::Date32)?),
            DataType::Binary
            | DataType::LargeBinary
            | DataType::BinaryView
            | DataType::FixedSizeBinary(_) => {
                let bytes = cast(array, &DataType::BinaryView)?;
                let bytes = bytes.as_binary_view();
                Ok(Self { cells: bytes.views().clone(), buffers: bytes.data_buffers().to_vec() })
            }
            DataType::Utf8View => {
                let texts = array.as_string_view();
                Ok(Self { cells: texts.views().clone(), buffers: texts.data_buffers().to_vec() })
            }
            _ => Self::categories(&cast(array, &DataType::Utf8View)?),
        }
    }

    fn integers(integers: &[i64]) -> Result<Self> {
        let mut texts = TextsBuilder::with_capacity(0);
        texts.cells = vec![0; integers.len()];
        if !integer_cells(integers, &mut texts.cells) {
            for (position, &integer) in integers.iter().enumerate() {
                if integer.unsigned_abs() >= SHORT_INTEGERS {
                    texts.cells[position] = texts.cell(itoa::Buffer::new().format(integer).as_bytes());
                }
            }
        }
        texts.finish()
    }

    /// As [`Self::categories`], but floats and decimals as Java prints them: `260.0`, `1.0E-5`, `1.50`.
    pub fn spark_categories(array: &dyn Array) -> Result<Self> {
        match array.data_type() {
            DataType::Float64 => each(array.as_primitive::<Float64Type>(), TextsBuilder::push_java_float),
            float if float.is_floating() => each(
                cast(array, &DataType::Float32)?.as_primitive::<Float32Type>(),
                TextsBuilder::push_java_float,
            ),
            _ => Self::categories(&cast(array, &DataType::Utf8View)?),
        }
    }

    /// `floor(ln(x)^2)` after "bin" above 2, and `floor(x)` up to 2.
    pub fn log_bins(numbers: &PrimitiveArray<Float64Type>) -> Result<Self> {
        each(numbers, |texts, x| {
            if x > 2.0 && x.is_finite() {
                let digits = digits_cell(x.ln().powi(2) as u32);
                texts.cells.push(short_cell(b"bin") + Cell::from(digits as u32) + (digits >> 32 << 56));
            } else {
                texts.push_float(x.floor());
            }
        })
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> Text<'_> {
        let cell = &self.cells[position];
        if is_short(*cell) {
            return Text::Short(cell);
        }
        let view = ByteView::from(*cell);
        Text::Long(&self.buffers[view.buffer_index as usize][view.offset as usize..][..view.length as usize])
    }
}

/// A plain column's levels as a column of text.
pub fn level_texts(array: &dyn Array) -> Result<ArrayRef> {
    let array = cast(array, plain(array.data_type()))?;
    let (texts, nulls) = (Texts::categories(&array)?, array.logical_nulls());
    let is_nan = |text: &[u8]| array.data_type().is_floating() && text == b"NaN";
    let text = |row: usize| {
        let text = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| texts.get(row).bytes());
        text.filter(|text| !is_nan(text)).map(String::from_utf8_lossy)
    };
    Ok(Arc::new((0..array.len()).map(text).collect::<StringViewArray>()))
}

fn each<T: ArrowPrimitiveType>(
    array: &PrimitiveArray<T>,
    push: impl Fn(&mut TextsBuilder, T::Native),
) -> Result<Texts> {
    let mut texts = TextsBuilder::with_capacity(array.len());
    array.values().iter().for_each(|&value| push(&mut texts, value));
    texts.finish()
}

pub struct TextsBuilder {
    cells: Vec<Cell>,
    long: Vec<u8>,
    scratch: String,
}

impl TextsBuilder {
    pub fn with_capacity(texts: usize) -> Self {
        Self { cells: Vec::with_capacity(texts), long: Vec::new(), scratch: String::new() }
    }

    pub fn push(&mut self, text: impl AsRef<[u8]>) {
        let cell = self.cell(text.as_ref());
        self.cells.push(cell);
    }

    fn cell(&mut self, text: &[u8]) -> Cell {
        if text.len() <= CELL_BYTES {
            return short_cell(text);
        }
        let view = ByteView::new(text.len() as u32, &text[..4]).with_offset(self.long.len() as u32);
        self.long.extend_from_slice(text);
        view.as_u128()
    }

    #[inline]
    fn push_integer(&mut self, integer: i64) {
        if integer.unsigned_abs() >= SHORT_INTEGERS {
            return self.push(itoa::Buffer::new().format(integer));
        }
        let digits = digits_cell(integer.unsigned_abs() as u32);
        let negative = short_cell(b"-") + Cell::from(digits as u32) + (digits >> 32 << 40);
        self.cells.push(if integer < 0 { negative } else { digits });
    }

    /// A whole number as an integer, and any other in its shortest exact form, with no exponent.
    fn push_float<F: Into<f64> + std::fmt::Display + Copy>(&mut self, float: F) {
        use std::fmt::Write;
        let wide: f64 = float.into();
        if (wide as i64) as f64 == wide && wide.abs() < i64::MAX as f64 {
            return self.push_integer(wide as i64);
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        scratch.clear();
        let _ = write!(scratch, "{float}");
        self.push(&scratch);
        self.scratch = scratch;
    }

    /// Plain from 0.001 up to 10,000,000, and otherwise with an exponent; always with a digit after the point.
    fn push_java_float<F: Into<f64> + std::fmt::Display + std::fmt::UpperExp + Copy>(&mut self, float: F) {
        self.push(java::float_text(float));
    }

    pub fn finish(self) -> Result<Texts> {
        if u32::try_from(self.long.len()).is_err() {
            return exec_err!(
                "one batch of feature texts is over 4 GiB; use shorter values or fewer crosses"
            );
        }
        let buffers = if self.long.is_empty() { Vec::new() } else { vec![Buffer::from_vec(self.long)] };
        Ok(Texts { cells: self.cells.into(), buffers })
    }
}
