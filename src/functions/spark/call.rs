//! A batch of arguments, and ways to build a result from it. A row with a NULL argument gives NULL.

use std::sync::Arc;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, ListBuilder, StringBuilder, StringViewArray,
};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

/// The most bytes of text that one of Arrow's arrays holds.
const MAX_OFFSET: usize = i32::MAX as usize;

pub struct Call<'a> {
    /// Each has the type that its parameter converts to.
    pub arguments: Vec<ArrayRef>,
    pub rows: usize,
    /// The session's time zone.
    pub zone: Option<Tz>,
    pub returns: &'a DataType,
}

impl Call<'_> {
    pub fn has(&self, position: usize) -> bool {
        position < self.arguments.len()
    }

    pub fn text(&self, position: usize) -> &StringViewArray {
        self.arguments[position].as_string_view()
    }

    pub fn integer(&self, position: usize) -> &Int64Array {
        self.arguments[position].as_primitive()
    }

    pub fn number(&self, position: usize) -> &Float64Array {
        self.arguments[position].as_primitive()
    }

    pub fn text_or<'a>(&'a self, position: usize, row: usize, default: &'a str) -> &'a str {
        if self.has(position) { self.text(position).value(row) } else { default }
    }

    pub fn integer_or(&self, position: usize, row: usize, default: i64) -> i64 {
        if self.has(position) { self.integer(position).value(row) } else { default }
    }

    /// Each row's number, or `None` if it has a NULL argument.
    pub fn complete_rows(&self) -> impl Iterator<Item = Option<usize>> + use<> {
        let nulls = (self.arguments.iter())
            .fold(None, |nulls, array| NullBuffer::union(nulls.as_ref(), array.logical_nulls().as_ref()));
        (0..self.rows).map(move |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then_some(row))
    }

    pub fn collect<A: Array + FromIterator<Option<T>> + 'static, T>(
        &self,
        mut value: impl FnMut(usize) -> Result<Option<T>>,
    ) -> Result<ArrayRef> {
        let values = self.complete_rows().map(|row| row.map_or(Ok(None), &mut value));
        Ok(Arc::new(values.collect::<Result<A>>()?))
    }

    /// `write` gets empty text, and returns false for NULL.
    pub fn write_texts(&self, mut write: impl FnMut(usize, &mut String) -> Result<bool>) -> Result<ArrayRef> {
        let (mut texts, mut text) = (StringBuilder::new(), String::new());
        for row in self.complete_rows() {
            text.clear();
            match row.map_or(Ok(false), |row| write(row, &mut text))? {
                true => push_text(&mut texts, &text)?,
                false => texts.append_null(),
            }
        }
        Ok(Arc::new(texts.finish()))
    }

    /// `write` adds the elements of a row's list, and returns false for NULL.
    pub fn write_lists(
        &self,
        mut write: impl FnMut(usize, &mut StringBuilder) -> Result<bool>,
    ) -> Result<ArrayRef> {
        let mut lists = ListBuilder::new(StringBuilder::new());
        for row in self.complete_rows() {
            let is_valid = row.map_or(Ok(false), |row| write(row, lists.values()))?;
            lists.append(is_valid);
        }
        Ok(Arc::new(lists.finish()))
    }
}

pub fn push_text(texts: &mut StringBuilder, text: &str) -> Result<()> {
    if texts.values_slice().len() + text.len() > MAX_OFFSET {
        return exec_err!("one batch of results is over 2 GiB; lower datafusion.execution.batch_size");
    }
    texts.append_value(text);
    Ok(())
}

/// What was made from an argument such as a pattern, kept for as long as the rows repeat that argument.
pub struct Parsed<'a, T> {
    last: Option<(&'a str, T)>,
    parse: fn(&str) -> Result<T>,
}

impl<'a, T> Parsed<'a, T> {
    pub fn new(parse: fn(&str) -> Result<T>) -> Self {
        Self { last: None, parse }
    }

    pub fn get(&mut self, text: &'a str) -> Result<&mut T> {
        self.last.take_if(|(last, _)| *last != text);
        match &mut self.last {
            Some((_, value)) => Ok(value),
            empty => Ok(&mut empty.insert((text, (self.parse)(text)?)).1),
        }
    }
}

/// A value for an error: in quotes, and cut if it is long.
pub fn quote(value: &str) -> String {
    format!("'{}'", crate::read::excerpt(value.as_bytes()))
}
