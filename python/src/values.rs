//! Plain values between Python lists and Arrow arrays. The Python code handles times, decimals and nesting.

use std::collections::HashMap;
use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{
    ArrayRef, AsArray, BinaryViewArray, BooleanArray, Float64Array, Int64Array, NullArray, StringViewBuilder,
};
use ctrsql::datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use ctrsql::datafusion::common::exec_err;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyList, PyString};

use crate::array::exactly;
use crate::errors::checked;

/// Longer bytes are copied once for all the rows that share them, as the rows of a join share a model.
const SHARED_BYTES: usize = 256;

/// `None` unless all that are not missing are of one type: `bool`, `int` within 64 bits, `float`, `str` or `bytes`.
pub fn from_python(values: &Bound<'_, PyList>, nan_is_null: bool) -> Option<ArrayRef> {
    let is_missing = |value: &Bound<'_, PyAny>| {
        value.is_none()
            || nan_is_null && value.cast_exact::<PyFloat>().is_ok_and(|float| float.value().is_nan())
    };
    let Some(first) = values.iter().find(|value| !is_missing(value)) else {
        return Some(Arc::new(NullArray::new(values.len())));
    };
    macro_rules! collect {
        ($array:ty, $class:ty, $read:expr) => {{
            let read = |value: Bound<'_, PyAny>| match is_missing(&value) {
                true => Some(None),
                false => value.cast_exact::<$class>().ok().and_then($read).map(Some),
            };
            Some(Arc::new(values.iter().map(read).collect::<Option<$array>>()?))
        }};
    }
    if first.is_exact_instance_of::<PyString>() {
        let mut texts = StringViewBuilder::with_capacity(values.len());
        for value in values {
            match value.cast_exact::<PyString>() {
                Ok(text) => texts.try_append_value(text.to_str().ok()?).ok()?,
                Err(_) if is_missing(&value) => texts.append_null(),
                Err(_) => return None,
            }
        }
        Some(Arc::new(texts.finish()))
    } else if first.is_exact_instance_of::<PyBool>() {
        collect!(BooleanArray, PyBool, |value| Some(value.is_true()))
    } else if first.is_exact_instance_of::<PyInt>() {
        collect!(Int64Array, PyInt, |value| value.extract::<i64>().ok())
    } else if first.is_exact_instance_of::<PyFloat>() {
        collect!(Float64Array, PyFloat, |value| Some(value.value()))
    } else {
        collect!(BinaryViewArray, PyBytes, |value| Some(value.as_bytes().to_vec()))
    }
}

pub fn to_python<'py>(py: Python<'py>, array: &ArrayRef) -> PyResult<Bound<'py, PyList>> {
    use DataType::*;
    let widest = checked(|| match array.data_type() {
        Null | Boolean => exactly(array, &Boolean),
        UInt64 => Ok(Arc::clone(array)),
        other if other.is_integer() => exactly(array, &Int64),
        other if other.is_floating() => exactly(array, &Float64),
        other if other.is_string() => exactly(array, &Utf8View),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => exactly(array, &BinaryView),
        other => exec_err!("{other} has no Python value; cast it to text, or use .arrow()"),
    })?;
    match widest.data_type() {
        Boolean => PyList::new(py, widest.as_boolean()),
        UInt64 => PyList::new(py, widest.as_primitive::<UInt64Type>()),
        Int64 => PyList::new(py, widest.as_primitive::<Int64Type>()),
        Float64 => PyList::new(py, widest.as_primitive::<Float64Type>()),
        Utf8View => PyList::new(py, widest.as_string_view()),
        _ => {
            let mut copies = HashMap::new();
            let mut copy = |bytes: &[u8]| match bytes.len() {
                ..SHARED_BYTES => PyBytes::new(py, bytes),
                length => {
                    copies.entry((bytes.as_ptr(), length)).or_insert_with(|| PyBytes::new(py, bytes)).clone()
                }
            };
            PyList::new(py, widest.as_binary_view().iter().map(|bytes| bytes.map(&mut copy)))
        }
    }
}
