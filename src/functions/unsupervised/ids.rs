//! The ids of users and items, which are matched by their text: the number 7 is the id `'7'`, and so is 7.0.

use ctrsql_learn::als::Ids;
use ctrsql_learn::text::Text;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

use crate::functions::features::texts::{Texts, TextsBuilder};
use crate::functions::support::arguments::plain;

pub struct IdColumn {
    texts: Texts,
    nulls: Option<NullBuffer>,
}

impl IdColumn {
    pub fn new(array: &ArrayRef) -> Result<Self> {
        let array = cast(array, plain(array.data_type()))?;
        let (data_type, mut nulls) = (array.data_type(), array.logical_nulls());
        if data_type.is_floating() {
            let floats = cast(&array, &DataType::Float64)?;
            let are_ids = BooleanArray::from_unary(floats.as_primitive::<Float64Type>(), |id| !id.is_nan());
            nulls = NullBuffer::union(nulls.as_ref(), Some(&are_ids.values().clone().into()));
        }
        if !data_type.is_nested() && !data_type.is_binary() {
            return Ok(Self { texts: Texts::categories(&array)?, nulls });
        }
        // Bytes become hexadecimal digits. Text within a struct or list is quoted, so that two ids stay apart.
        let options = FormatOptions::new().with_null("NULL").with_quoted_strings(true);
        let formatter = ArrayFormatter::try_new(&array, &options)?;
        let (mut texts, mut text) = (TextsBuilder::with_capacity(array.len()), String::new());
        for row in 0..array.len() {
            text.clear();
            formatter.value(row).write(&mut text)?;
            texts.push(&text);
        }
        Ok(Self { texts: texts.finish()?, nulls })
    }

    /// `None` for NULL or NaN.
    #[inline]
    pub fn get(&self, row: usize) -> Option<Text<'_>> {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| self.texts.get(row))
    }

    /// `None` also for an id that is not among `ids`.
    #[inline]
    pub fn number(&self, row: usize, ids: &Ids) -> Option<usize> {
        ids.number(self.get(row)?)
    }
}
