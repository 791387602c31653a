//! One Arrow array, and the steps from which Python builds one and takes one apart.

use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use ctrsql::bindings;
use ctrsql::datafusion::arrow::array::{
    Array as _, ArrayData, ArrayRef, AsArray, BooleanArray, DictionaryArray, Int32Array, LargeListArray,
    StructArray, make_array, new_null_array,
};
use ctrsql::datafusion::arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use ctrsql::datafusion::arrow::compute::{CastOptions, cast_with_options, concat};
use ctrsql::datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int32Type, Int64Type};
use ctrsql::datafusion::common::{Result, exec_err};
use pyo3::buffer::PyUntypedBuffer;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};

use crate::errors::{checked, exception};
use crate::{capsules, values};

#[pyclass(frozen, module = "ctrsql._native")]
pub struct Array {
    pub values: ArrayRef,
    /// Where it came with one, which may name an extension type.
    field: Option<FieldRef>,
}

impl Array {
    pub fn new(values: ArrayRef) -> Self {
        Self { values, field: None }
    }

    pub fn of_field(field: &FieldRef, values: ArrayRef) -> Self {
        Self { values, field: Some(Arc::clone(field)) }
    }

    pub fn field(&self, name: &str) -> Field {
        let metadata = self.field.as_ref().map(|field| field.metadata().clone()).unwrap_or_default();
        Field::new(name, self.values.data_type().clone(), true).with_metadata(metadata)
    }

    fn made(make: impl FnOnce() -> Result<ArrayRef>) -> PyResult<Self> {
        checked(make).map(Self::new)
    }
}

/// The memory of a Python buffer, with no copy.
fn shared(object: &Bound<'_, PyAny>) -> PyResult<Buffer> {
    let buffer = PyUntypedBuffer::get(object)?;
    if !buffer.is_c_contiguous() {
        return Err(exception("InputError", "the buffer is not contiguous"));
    }
    let (start, length) = (NonNull::new(buffer.buf_ptr().cast()), buffer.len_bytes());
    let Some(start) = start.filter(|_| length > 0) else { return Ok(Buffer::from_vec(Vec::<u64>::new())) };
    // SAFETY: a contiguous buffer has `length` bytes at `start`, which its exporter may not free or move until the
    // buffer is released. The new `Buffer` owns it.
    Ok(unsafe { Buffer::from_custom_allocation(start, length, Arc::new(AssertUnwindSafe(buffer))) })
}

/// From a byte for each row, which is 0 unless the row is NULL.
fn nulls(missing: Option<&Bound<'_, PyAny>>) -> PyResult<Option<NullBuffer>> {
    let valid =
        |bytes: Buffer| NullBuffer::new(BooleanBuffer::collect_bool(bytes.len(), |row| bytes[row] == 0));
    Ok(missing.map(shared).transpose()?.map(valid).filter(|nulls| nulls.null_count() > 0))
}

pub fn exactly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

#[pymethods]
impl Array {
    #[staticmethod]
    fn from_values(values: &Bound<'_, PyList>, nan_is_null: bool) -> Option<Self> {
        values::from_python(values, nan_is_null).map(Self::new)
    }

    #[staticmethod]
    fn from_buffer(
        buffer: &Bound<'_, PyAny>,
        data_type: &str,
        missing: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let (bytes, nulls) = (shared(buffer)?, nulls(missing)?);
        Self::made(|| {
            let data_type: DataType = data_type.parse()?;
            let Some(width) = data_type.primitive_width() else {
                let values = BooleanBuffer::collect_bool(bytes.len(), |row| bytes[row] != 0);
                return exactly(&(Arc::new(BooleanArray::new(values, nulls)) as _), &data_type);
            };
            let data = ArrayData::builder(data_type).len(bytes.len() / width).add_buffer(bytes).nulls(nulls);
            Ok(make_array(data.align_buffers(true).build()?))
        })
    }

    #[staticmethod]
    fn from_capsules(schema: &Bound<'_, PyCapsule>, array: &Bound<'_, PyCapsule>) -> PyResult<Self> {
        capsules::import_array(schema, array).map(|(field, values)| Self::of_field(&Arc::new(field), values))
    }

    #[staticmethod]
    fn dictionary(keys: &Self, values: &Self) -> PyResult<Self> {
        Self::made(|| {
            let keys = exactly(&keys.values, &DataType::Int32)?.as_primitive::<Int32Type>().clone();
            Ok(Arc::new(DictionaryArray::try_new(keys, Arc::clone(&values.values))?))
        })
    }

    #[staticmethod]
    fn lists(offsets: &Self, items: &Self, missing: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        let nulls = nulls(missing)?;
        Self::made(|| {
            let offsets =
                exactly(&offsets.values, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone();
            let item = Arc::new(items.field(Field::LIST_FIELD_DEFAULT_NAME));
            let lists = LargeListArray::try_new(
                Arc::clone(&item),
                OffsetBuffer::new(offsets),
                Arc::clone(&items.values),
                nulls,
            )?;
            exactly(&(Arc::new(lists) as _), &DataType::List(item))
        })
    }

    #[staticmethod]
    fn structs(
        members: Vec<(String, PyRef<'_, Self>)>,
        rows: usize,
        missing: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let (fields, nulls) =
            (members.iter().map(|(name, member)| member.field(name)).collect(), nulls(missing)?);
        let members = members.iter().map(|(_, member)| Arc::clone(&member.values)).collect();
        Self::made(|| Ok(Arc::new(StructArray::try_new_with_length(fields, members, nulls, rows)?)))
    }

    #[staticmethod]
    fn vectors(size: i32, indices: &Self, values: &Self) -> PyResult<Self> {
        Self::made(|| {
            let DataType::Struct(fields) = bindings::vector_type() else {
                return exec_err!("a vector is a struct");
            };
            let rows = indices.values.len();
            let members = vec![
                Arc::new(Int32Array::from(vec![size; rows])) as _,
                exactly(&indices.values, fields[1].data_type())?,
                exactly(&values.values, fields[2].data_type())?,
                new_null_array(fields[3].data_type(), rows),
            ];
            bindings::with_bare_layout(&StructArray::try_new(fields, members, None)?, size.unsigned_abs())
        })
    }

    #[staticmethod]
    fn concat(arrays: Vec<PyRef<'_, Self>>) -> PyResult<Self> {
        Self::made(|| Ok(concat(&arrays.iter().map(|array| &*array.values).collect::<Vec<_>>())?))
    }

    fn __len__(&self) -> usize {
        self.values.len()
    }

    #[getter]
    fn data_type(&self) -> String {
        self.values.data_type().to_string()
    }

    #[getter]
    fn kind(&self) -> &'static str {
        use DataType::*;
        match self.values.data_type() {
            data_type if bindings::is_model(data_type) => "model",
            data_type if bindings::is_vector(data_type) => "vector",
            data_type if bindings::is_chart(data_type) => "chart",
            Null => "null",
            Boolean => "boolean",
            Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | UInt64 => "integer",
            Float16 | Float32 | Float64 => "float",
            Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => "decimal",
            Utf8 | LargeUtf8 | Utf8View => "text",
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "bytes",
            Date32 | Date64 => "date",
            Time32(_) | Time64(_) => "time",
            Timestamp(..) => "timestamp",
            Duration(_) => "duration",
            Interval(_) => "interval",
            List(_) | LargeList(_) | ListView(_) | LargeListView(_) | FixedSizeList(..) => "list",
            Struct(_) => "struct",
            Map(..) => "map",
            Dictionary(..) | RunEndEncoded(..) => "dictionary",
            Union(..) => "union",
        }
    }

    fn cast(&self, data_type: &str) -> PyResult<Self> {
        Self::made(|| exactly(&self.values, &data_type.parse()?))
    }

    fn slice(&self, start: usize, stop: usize) -> PyResult<Self> {
        Self::made(|| Ok(self.values.slice(start, stop.saturating_sub(start))))
    }

    fn missing(&self) -> Option<Vec<u8>> {
        let nulls = self.values.logical_nulls().filter(|nulls| nulls.null_count() > 0)?;
        Some(nulls.iter().map(|is_valid| u8::from(!is_valid)).collect())
    }

    fn address(&self) -> PyResult<usize> {
        let data = self.values.to_data();
        checked(|| match data.data_type().primitive_width() {
            Some(width) => Ok(data.buffers()[0].as_ptr() as usize + data.offset() * width),
            None => exec_err!("an array of {} has no buffer of numbers", data.data_type()),
        })
    }

    fn to_list<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        values::to_python(py, &self.values)
    }

    fn items(&self) -> PyResult<(Self, Self)> {
        use DataType::*;
        checked(|| {
            let lists = match self.values.data_type() {
                List(item)
                | LargeList(item)
                | ListView(item)
                | LargeListView(item)
                | FixedSizeList(item, _) => {
                    exactly(&self.values, &LargeList(Arc::clone(item)))?.as_list::<i64>().clone()
                }
                Map(entry, _) => {
                    let map = self.values.as_map();
                    let offsets =
                        OffsetBuffer::new(map.offsets().iter().map(|&offset| i64::from(offset)).collect());
                    LargeListArray::try_new(
                        Arc::clone(entry),
                        offsets,
                        Arc::new(map.entries().clone()),
                        None,
                    )?
                }
                other => return exec_err!("{other} has no items"),
            };
            let (first, last) = (lists.offsets()[0], lists.offsets()[lists.len()]);
            let offsets = lists.offsets().iter().map(|offset| offset - first);
            let offsets = ctrsql::datafusion::arrow::array::Int64Array::from_iter_values(offsets);
            Ok((
                Self::new(Arc::new(offsets)),
                Self::new(lists.values().slice(first as usize, (last - first) as usize)),
            ))
        })
    }

    fn members(&self) -> Vec<(String, Self)> {
        let members =
            self.values.as_struct_opt().into_iter().flat_map(|row| row.fields().iter().zip(row.columns()));
        members
            .map(|(field, member)| (field.name().clone(), Self::of_field(field, Arc::clone(member))))
            .collect()
    }

    fn levels(&self) -> PyResult<(Option<Self>, Self)> {
        checked(|| match (self.values.as_any_dictionary_opt(), self.values.data_type()) {
            (Some(coded), _) => Ok((
                Some(Self::new(make_array(coded.keys().to_data()))),
                Self::new(Arc::clone(coded.values())),
            )),
            (_, DataType::RunEndEncoded(_, value)) => {
                Ok((None, Self::new(exactly(&self.values, value.data_type())?)))
            }
            (_, other) => exec_err!("{other} has no levels"),
        })
    }

    fn vector_sizes(&self) -> PyResult<Vec<u32>> {
        checked(|| bindings::vector_sizes(&self.values))
    }
}
