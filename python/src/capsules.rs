//! The Arrow PyCapsule interface, by which arrays and streams cross between libraries with no copy.

use std::ffi::CStr;
use std::sync::Arc;

use ctrsql::datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchReader, make_array};
use ctrsql::datafusion::arrow::datatypes::{Field, SchemaRef};
use ctrsql::datafusion::arrow::error::ArrowError;
use ctrsql::datafusion::arrow::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use ctrsql::datafusion::arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator};

use crate::errors::checked;
use crate::table::Table;

const STREAM: &CStr = c"arrow_array_stream";

pub fn import_array(
    schema: &Bound<'_, PyCapsule>,
    array: &Bound<'_, PyCapsule>,
) -> PyResult<(Field, ArrayRef)> {
    let schema = schema.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
    let array = array.pointer_checked(Some(c"arrow_array"))?.cast::<FFI_ArrowArray>();
    checked(|| {
        // SAFETY: by the interface, capsules of these names hold these structs, and the array is of that schema. The
        // schema is only borrowed while its capsule lives, and `from_raw` leaves the array's capsule a released one.
        let (schema, data) = unsafe {
            (schema.as_ref(), from_ffi(FFI_ArrowArray::from_raw(array.as_ptr()), schema.as_ref())?)
        };
        Ok((Field::try_from(schema)?, make_array(data)))
    })
}

/// Reads the whole stream. Its producer may need the GIL on another thread.
pub fn import_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let stream = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: by the interface, a capsule of this name holds this struct. `from_raw` leaves it a released one.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(stream.as_ptr()) };
    let (py, mut batches) = (capsule.py(), Vec::new());
    let mut reader = checked(|| Ok(ArrowArrayStreamReader::try_new(stream)?))?;
    loop {
        let batch = py.detach(|| checked(|| Ok(reader.next().transpose()?)));
        py.check_signals()?;
        match batch? {
            Some(batch) => batches.push(batch),
            None => return Ok((reader.schema(), batches)),
        }
    }
}

/// A stream of the batches of `first`, and then of those of each table that `rest` yields.
pub fn export_stream<'py>(
    py: Python<'py>,
    first: &Table,
    rest: Option<Py<PyIterator>>,
) -> PyResult<Bound<'py, PyCapsule>> {
    // Tried here, since a panic within the stream's callback would abort the process.
    checked(|| Ok(FFI_ArrowSchema::try_from(&*first.schema)?))?;
    let reader =
        Reader { schema: Arc::clone(&first.schema), batches: first.batches.clone().into_iter(), rest };
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM)
}

struct Reader {
    schema: SchemaRef,
    batches: std::vec::IntoIter<RecordBatch>,
    rest: Option<Py<PyIterator>>,
}

impl Reader {
    fn next_table(&self, py: Python<'_>) -> Result<Option<Table>, ArrowError> {
        let Some(next) = self.rest.as_ref().and_then(|rest| rest.bind(py).clone().next()) else {
            return Ok(None);
        };
        next.and_then(|table| Ok(Some(table.cast::<Table>()?.get().clone()))).map_err(|error| {
            // The C interface takes no NUL.
            ArrowError::ExternalError(error.to_string().replace('\0', "\\0").into())
        })
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.batches.len() == 0 {
            self.rest.as_ref()?;
            let shut_down = || Err(ArrowError::ExternalError("Python is shutting down".into()));
            match Python::try_attach(|py| self.next_table(py)).unwrap_or_else(shut_down).transpose()? {
                Ok(table) => self.batches = table.batches.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
        self.batches.next().map(Ok)
    }
}

impl RecordBatchReader for Reader {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}
