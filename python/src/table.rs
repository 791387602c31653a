//! Rows in memory: a frame on its way in, or a result on its way out.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctrsql::bindings;
use ctrsql::datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_empty_array};
use ctrsql::datafusion::arrow::compute::{cast, concat_batches};
use ctrsql::datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use ctrsql::datafusion::arrow::ipc::reader::StreamReader;
use ctrsql::datafusion::arrow::ipc::writer::StreamWriter;
use ctrsql::datafusion::common::{Result, exec_err};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator};

use crate::array::Array;
use crate::capsules;
use crate::errors::checked;

/// DataFusion's own, which keeps a batch in the cache and Ctrl-C prompt.
const BATCH_ROWS: usize = 8192;

#[pyclass(frozen, skip_from_py_object, module = "ctrsql._native")]
#[derive(Clone)]
pub struct Table {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

impl Table {
    /// The C interface sends a schema once, so each batch must have exactly its types.
    pub fn conforming(schema: &SchemaRef, batches: &[RecordBatch]) -> Result<Self> {
        let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let conform = |given: &RecordBatch| {
            let columns = given.columns().iter().zip(schema.fields()).map(|(column, field)| {
                if column.data_type() == field.data_type() {
                    Ok(Arc::clone(column))
                } else {
                    cast(column, field.data_type())
                }
            });
            batch(&schema, columns.collect::<Result<_, _>>()?, given.num_rows())
        };
        let batches =
            batches.iter().filter(|batch| batch.num_rows() > 0).map(conform).collect::<Result<_>>()?;
        Ok(Self { schema, batches })
    }

    /// Cuts the columns wherever one of them has a new chunk, and at [`BATCH_ROWS`].
    fn of_chunks(fields: Vec<Field>, columns: &[Vec<ArrayRef>], rows: usize) -> Result<Self> {
        let mut ends = BTreeSet::from([rows]);
        for (field, chunks) in fields.iter().zip(columns) {
            let mut end = 0;
            for chunk in chunks {
                end += chunk.len();
                ends.insert(end);
            }
            if end != rows {
                return exec_err!("the column {} has {end} rows, and the frame has {rows}", field.name());
            }
        }
        let schema = Arc::new(Schema::new(fields));
        // For each column, its current chunk and the row at which that starts.
        let (mut cursors, mut batches, mut start) = (vec![(0, 0); columns.len()], Vec::new(), 0);
        for end in ends {
            while start < end {
                let length = BATCH_ROWS.min(end - start);
                let slices = columns.iter().zip(&mut cursors).map(|(chunks, (chunk, first))| {
                    while start >= *first + chunks[*chunk].len() {
                        (*first, *chunk) = (*first + chunks[*chunk].len(), *chunk + 1);
                    }
                    chunks[*chunk].slice(start - *first, length)
                });
                batches.push(batch(&schema, slices.collect(), length)?);
                start += length;
            }
        }
        Ok(Self { schema, batches })
    }

    fn whole(&self) -> Result<RecordBatch> {
        Ok(concat_batches(&self.schema, &self.batches)?)
    }
}

impl From<RecordBatch> for Table {
    fn from(batch: RecordBatch) -> Self {
        Self { schema: batch.schema(), batches: vec![batch] }
    }
}

#[pymethods]
impl Table {
    #[new]
    fn new(columns: Vec<(String, Vec<PyRef<'_, Array>>)>, rows: usize) -> PyResult<Self> {
        checked(|| {
            let fields = columns.iter().map(|(name, chunks)| chunks[0].field(name)).collect();
            let arrays =
                |chunks: &[PyRef<'_, Array>]| chunks.iter().map(|chunk| Arc::clone(&chunk.values)).collect();
            Self::of_chunks(
                fields,
                &columns.iter().map(|(_, chunks)| arrays(chunks)).collect::<Vec<_>>(),
                rows,
            )
        })
    }

    #[staticmethod]
    fn from_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<Self> {
        let (schema, batches) = capsules::import_stream(capsule)?;
        let chunks = |column| batches.iter().map(|batch| Arc::clone(batch.column(column))).collect();
        let columns: Vec<_> = (0..schema.fields().len()).map(chunks).collect();
        let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect();
        checked(|| Self::of_chunks(fields, &columns, batches.iter().map(RecordBatch::num_rows).sum()))
    }

    #[pyo3(signature = (rest = None))]
    fn to_stream<'py>(
        &self,
        py: Python<'py>,
        rest: Option<Py<PyIterator>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        capsules::export_stream(py, self, rest)
    }

    #[staticmethod]
    fn from_ipc(bytes: &[u8]) -> PyResult<Self> {
        checked(|| {
            let reader = StreamReader::try_new(bytes, None)?;
            Ok(Self { schema: reader.schema(), batches: reader.collect::<Result<_, _>>()? })
        })
    }

    fn to_ipc(&self) -> PyResult<Vec<u8>> {
        checked(|| {
            let mut writer = StreamWriter::try_new(Vec::new(), &self.schema)?;
            self.batches.iter().try_for_each(|batch| writer.write(batch))?;
            Ok(writer.into_inner()?)
        })
    }

    fn __len__(&self) -> usize {
        self.batches.iter().map(RecordBatch::num_rows).sum()
    }

    #[getter]
    fn names(&self) -> Vec<&str> {
        self.schema.fields().iter().map(|field| field.name().as_str()).collect()
    }

    fn columns(&self) -> Vec<Vec<Array>> {
        let column = |(index, field): (usize, &Arc<Field>)| {
            let mut chunks: Vec<_> =
                self.batches.iter().map(|batch| Arc::clone(batch.column(index))).collect();
            if chunks.is_empty() {
                chunks.push(new_empty_array(field.data_type()));
            }
            chunks.into_iter().map(|values| Array::of_field(field, values)).collect()
        };
        self.schema.fields().iter().enumerate().map(column).collect()
    }

    fn slice(&self, start: usize, stop: usize) -> Self {
        let mut end = 0;
        let part = |batch: &RecordBatch| {
            let first = end;
            end += batch.num_rows();
            let (from, to) = (start.max(first), stop.min(end));
            (from < to).then(|| batch.slice(from - first, to - from))
        };
        Self { schema: Arc::clone(&self.schema), batches: self.batches.iter().filter_map(part).collect() }
    }

    fn text(&self, is_plan: bool, width: usize) -> PyResult<String> {
        checked(|| bindings::as_text(&self.whole()?, is_plan, width))
    }

    fn html(&self) -> PyResult<String> {
        checked(|| bindings::as_html(&self.whole()?))
    }

    fn pictures(&self) -> PyResult<Vec<(String, Option<String>)>> {
        checked(|| bindings::pictures(&self.whole()?))
    }
}
