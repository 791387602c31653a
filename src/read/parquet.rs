//! Parquet files, read by row group.

use std::io::{BufReader, Read};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::reader::{ChunkReader, Length};
use futures::{StreamExt, stream};

use super::files::{InputFile, Slice};
use super::merge::{FileColumns, MergedSchema};
use super::scan::{Batches, Dataset, Piece, Scan, Source};

pub fn detect(files: &[InputFile]) -> Result<Dataset> {
    let mut merged = MergedSchema::default();
    let mut opened = Vec::new();
    for file in files {
        let file = file.decompressed()?;
        let stored = file.slice(0, file.size)?;
        let metadata = catching_panics(&file, || load_metadata(&stored))?;
        merged.add(&file, metadata.schema().fields())?;
        opened.push((file, metadata));
    }
    let source = |(number, (file, metadata))| {
        Some(Arc::new(ParquetFile { file, metadata, columns: merged.columns_of(number) }) as Arc<dyn Source>)
    };
    let sources = opened.into_iter().enumerate().map(source).collect();
    Ok(merged.into_dataset(sources))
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

/// The `parquet` crate panics on some damaged input.
fn catching_panics<T, E: ToString>(file: &InputFile, work: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let cause = match super::panics::catching_panics(work) {
        Some(Ok(value)) => return Ok(value),
        Some(Err(error)) => error.to_string(),
        None => "it cannot be decoded".to_owned(),
    };
    Err(file.unreadable(format!("the Parquet data is cut off or damaged ({cause}); get the file again")))
}

struct ParquetFile {
    file: InputFile,
    metadata: ArrowReaderMetadata,
    columns: FileColumns,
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
        let wanted = self.columns.wanted(&scan);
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
                self.columns.conform(&batch, &wanted, &scan)
            }))
        };
        Ok(stream::iter(std::iter::from_fn(next)).boxed())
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
