//! Parquet files, read by row group.

use std::io::{BufReader, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use futures::{StreamExt, stream};

use super::columns::{ColumnUnion, distinct_names};
use super::files::{InputFile, Slice};
use super::scan::{Batches, Dataset, Piece, Scan, Source};

pub fn detect(files: &[InputFile]) -> Result<Dataset> {
    let mut union = ColumnUnion::default();
    let mut types: Vec<DataType> = Vec::new();
    let mut opened = Vec::new();
    for file in files {
        let file = file.decompressed()?;
        let stored = file.slice(0, file.size)?;
        let metadata = catching_panics(&file, || load_metadata(&stored))?;
        let fields = metadata.schema().fields();
        let names: Vec<_> = fields.iter().map(|field| field.name().clone()).collect();
        let positions = union.add(&file, &distinct_names(&names))?;
        types.resize(union.names.len(), DataType::Null);
        for (field, position) in fields.iter().zip(positions) {
            types[position] = common_type(&types[position], field.data_type()).ok_or_else(|| {
                exec_datafusion_err!(
                    "column {} is {} in '{}' but {} in the files before it; read them apart and cast one",
                    field.name(),
                    field.data_type(),
                    file.name,
                    types[position]
                )
            })?;
        }
        opened.push((file, metadata));
    }
    let source = |(number, (file, metadata))| {
        Some(Arc::new(ParquetFile { file, metadata, positions: union.positions_in(number) })
            as Arc<dyn Source>)
    };
    Ok(Dataset {
        fields: union
            .names
            .iter()
            .zip(types)
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .collect(),
        sources: opened.into_iter().enumerate().map(source).collect(),
        notes: union.note_on_missing().into_iter().collect(),
    })
}

/// Asks for text columns as views, like those of the other readers. Nested types stay as stored.
fn load_metadata(stored: &Slice) -> ParquetResult<ArrowReaderMetadata> {
    let metadata = ArrowReaderMetadata::load(stored, ArrowReaderOptions::new())?;
    let fields = metadata.schema().fields().iter().map(|field| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => field.as_ref().clone().with_data_type(DataType::Utf8View),
        _ => field.as_ref().clone(),
    });
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    Ok(ArrowReaderMetadata::try_new(Arc::clone(metadata.metadata()), options).unwrap_or(metadata))
}

/// The type that holds the values of both.
fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    match (a, b) {
        (Null, other) | (other, Null) => Some(other.clone()),
        _ if a == b => Some(a.clone()),
        (Dictionary(_, plain), other) | (other, Dictionary(_, plain)) => common_type(plain, other),
        _ if a.is_string() && b.is_string() => Some(Utf8View),
        _ if a.is_integer() && b.is_integer() => Some(Int64),
        _ if [a, b].iter().all(|side| side.is_integer() || side.is_floating()) => Some(Float64),
        (Timestamp(a_unit, a_zone), Timestamp(b_unit, b_zone)) if a_zone == b_zone => {
            Some(Timestamp(*a_unit.max(b_unit), a_zone.clone()))
        }
        _ => None,
    }
}

/// The `parquet` crate panics on some damaged input.
fn catching_panics<T, E: ToString>(file: &InputFile, work: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "it cannot be decoded".to_owned(),
    };
    Err(file.unreadable(format!("the Parquet data is cut off or damaged ({cause}); get the file again")))
}

struct ParquetFile {
    file: InputFile,
    metadata: ArrowReaderMetadata,
    /// The position in this file of each column of the dataset.
    positions: Vec<Option<usize>>,
}

impl Source for ParquetFile {
    fn pieces(self: Arc<Self>, scan: &Arc<Scan>, threads: usize) -> Result<Vec<Piece>> {
        let groups: Vec<_> = (0..self.metadata.metadata().num_row_groups()).collect();
        let count = if scan.needs_whole_files { 1 } else { threads };
        let piece = |run: &[usize]| {
            let stored_bytes = self.file.size / groups.len() as u64 * run.len() as u64;
            let (source, scan, run) = (Arc::clone(&self), Arc::clone(scan), run.to_vec());
            let open = move || Arc::clone(&source).read(Arc::clone(&scan), run.clone(), stored_bytes);
            Piece { stored_bytes, open: Box::new(open) }
        };
        Ok(groups.chunks(groups.len().div_ceil(count).max(1)).map(piece).collect())
    }
}

impl ParquetFile {
    fn read(self: Arc<Self>, scan: Arc<Scan>, groups: Vec<usize>, stored_bytes: u64) -> Result<Batches> {
        let mut wanted: Vec<_> = scan.columns.iter().filter_map(|&column| self.positions[column]).collect();
        wanted.sort_unstable();
        wanted.dedup();
        let rows: f64 =
            groups.iter().map(|&group| self.metadata.metadata().row_group(group).num_rows() as f64).sum();
        let stored = self.file.slice(0, self.file.size)?;
        let mut reader = catching_panics(&self.file, || {
            ParquetRecordBatchReaderBuilder::new_with_metadata(stored, self.metadata.clone())
                .with_projection(ProjectionMask::roots(
                    self.metadata.parquet_schema(),
                    wanted.iter().copied(),
                ))
                .with_row_groups(groups)
                .with_batch_size(scan.batch_rows())
                .build()
        })?;
        let next = move || {
            let batch = catching_panics(&self.file, || reader.next().transpose()).transpose()?;
            Some(batch.and_then(|batch| {
                let bytes = stored_bytes as f64 * (batch.num_rows() as f64 / rows).min(1.0);
                scan.monitor.report(|progress| progress.bytes_read += bytes as u64);
                self.conform(&batch, &wanted, &scan)
            }))
        };
        Ok(stream::iter(std::iter::from_fn(next)).boxed())
    }

    /// Gives a batch of the file's `read` columns the order and types of the scan.
    fn conform(&self, batch: &RecordBatch, read: &[usize], scan: &Scan) -> Result<RecordBatch> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let column = |(&column, field): (&usize, &Arc<Field>)| {
            let Some(position) =
                self.positions[column].and_then(|position| read.binary_search(&position).ok())
            else {
                return Ok(new_null_array(field.data_type(), batch.num_rows()));
            };
            let stored = batch.column(position);
            let parse_error = || -> DataFusionError {
                exec_datafusion_err!(
                    "'{}', column {}: a value does not fit {}, the type that the other files need; read the files apart",
                    self.file.name,
                    field.name(),
                    field.data_type()
                )
            };
            let converted =
                cast_with_options(stored, field.data_type(), &exact).map_err(|_| parse_error())?;
            let may_round = stored.data_type().is_integer() && field.data_type().is_floating();
            if may_round
                && &cast_with_options(&converted, stored.data_type(), &exact).map_err(|_| parse_error())?
                    != stored
            {
                return Err(parse_error());
            }
            Ok(converted)
        };
        let columns = scan.columns.iter().zip(scan.schema.fields()).map(column).collect::<Result<_>>()?;
        scan.batch(columns, batch.num_rows())
    }
}

impl Length for Slice {
    fn len(&self) -> u64 {
        self.end()
    }
}

impl ChunkReader for Slice {
    type T = BufReader<Slice>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::new(self.starting_at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        if length as u64 > self.end().saturating_sub(start) {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".to_owned()));
        }
        let mut bytes = vec![0; length];
        self.starting_at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
