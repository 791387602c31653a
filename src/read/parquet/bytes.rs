//! Gives DataFusion's scan a file's bytes, and the footer that was read before.

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt, future};

use super::{damaged, thrift};
use crate::read::files::InputFile;

/// A page may always be this large, since some writers understate the size of its column chunk.
const PLAUSIBLE_PAGE_BYTES: i64 = 16 << 20;

pub fn read(file: &InputFile, range: Range<u64>) -> Result<Bytes> {
    Ok(file.read_ranges(&[range]).map_err(|error| unreadable(file, error))?.swap_remove(0))
}

fn unreadable(file: &InputFile, error: io::Error) -> DataFusionError {
    if error.kind() == io::ErrorKind::UnexpectedEof { damaged(file, error) } else { file.unreadable(error) }
}

pub fn check_pages(file: &InputFile, metadata: &ParquetMetaData, pages: &[u8]) -> Result<()> {
    let largest_chunk = || {
        let chunks = metadata.row_groups().iter().flat_map(|group| group.columns());
        chunks
            .map(|chunk| chunk.uncompressed_size())
            .fold(PLAUSIBLE_PAGE_BYTES, i64::max)
            .min(i32::MAX.into())
    };
    thrift::check_pages(pages, PLAUSIBLE_PAGE_BYTES)
        .or_else(|_| thrift::check_pages(pages, largest_chunk()))
        .map_err(|cause| damaged(file, cause))
}

#[derive(Clone)]
pub struct FileBytes {
    pub file: Arc<InputFile>,
    pub metadata: Arc<ParquetMetaData>,
}

impl FileBytes {
    async fn fetch(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.file.fetch_ranges(ranges).await.map_err(|error| unreadable(&self.file, error))
    }

    /// Each range is a column chunk, or a page of one.
    async fn fetch_pages(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        let parts = self.fetch(&ranges).await?;
        parts.iter().try_for_each(|part| check_pages(&self.file, &self.metadata, part))?;
        Ok(parts)
    }
}

fn external(error: DataFusionError) -> ParquetError {
    ParquetError::External(error.into())
}

impl AsyncFileReader for FileBytes {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        async move { Ok(self.fetch(&[range]).await?.swap_remove(0)) }.map_err(external).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        self.fetch_pages(ranges).map_err(external).boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        future::ok(Arc::clone(&self.metadata)).boxed()
    }
}

impl ParquetFileReaderFactory for FileBytes {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(self.clone()))
    }
}

impl fmt::Debug for FileBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file.name)
    }
}
