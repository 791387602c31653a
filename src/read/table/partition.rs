//! Shares the pieces of the files among DataFusion's partitions, and streams them.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, TryStreamExt, future, stream};

use super::snapshot::Snapshot;
use crate::monitor::Monitor;
use crate::read::request::{Request, with_function_name};
use crate::read::scan::{Batches, Piece, Scan};
use crate::read::text::SkippedRows;

pub fn plan(
    snapshot: Arc<Snapshot>,
    projection: Vec<usize>,
    limit: Option<usize>,
    request: &Request,
    state: &dyn Session,
    monitor: &Arc<Monitor>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let own_columns = snapshot.dataset.fields.len();
    let columns: Vec<_> = projection.iter().copied().filter(|&column| column < own_columns).collect();
    let mut added =
        projection.iter().filter_map(|column| snapshot.added.get(column.checked_sub(own_columns)?));
    let scan = Arc::new(Scan {
        schema: Arc::new(snapshot.schema.project(&columns)?),
        columns,
        batch_size: state.config().batch_size().min(limit.unwrap_or(usize::MAX)),
        min_piece_bytes: state.config_options().optimizer.repartition_file_min_size.max(1) as u64,
        needs_whole_files: added.any(|column| column.is_row_number()),
        monitor: Arc::clone(monitor),
        skipped: request.common.skip_bad_rows.then(|| SkippedRows::new(snapshot.function, monitor)),
    });

    let total_bytes = snapshot.files.iter().map(|file| file.size).sum::<u64>().max(1);
    // One partition makes LIMIT give the first rows.
    let most = if limit.is_some() { 1 } else { state.config().target_partitions().max(1) };
    let count = (total_bytes / scan.min_piece_bytes).clamp(1, most as u64) as usize;
    let share_of = |bytes: u64| bytes as f64 / total_bytes as f64 * count as f64;
    let mut shares: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
    let mut bytes_before = 0;
    for (file, source) in snapshot.dataset.sources.iter().enumerate() {
        let Some(source) = source else { continue };
        let threads = (share_of(snapshot.files[file].size).round() as usize).max(1);
        for piece in Arc::clone(source).pieces(&scan, threads)? {
            let share = share_of(bytes_before + piece.stored_bytes / 2) as usize;
            bytes_before += piece.stored_bytes;
            shares[share.min(count - 1)].push((file, Arc::new(piece)));
        }
    }
    shares.retain(|pieces| !pieces.is_empty());
    if shares.is_empty() {
        shares.push(Vec::new());
    }
    monitor.report(|progress| progress.bytes_expected += bytes_before);

    let schema = Arc::new(snapshot.schema.project(&projection)?);
    let unfinished = request.client_folder.is_none().then(|| AtomicUsize::new(shares.len()));
    let shared = Arc::new(SharedScan { snapshot, projection, schema: Arc::clone(&schema), scan, unfinished });
    let partition =
        |pieces| Arc::new(Partition { shared: Arc::clone(&shared), pieces }) as Arc<dyn PartitionStream>;
    let partitions = shares.into_iter().map(partition).collect();
    Ok(Arc::new(StreamingTableExec::try_new(schema, partitions, None, [], false, limit)?))
}

/// What the partitions of one scan share.
struct SharedScan {
    snapshot: Arc<Snapshot>,
    projection: Vec<usize>,
    schema: SchemaRef,
    scan: Arc<Scan>,
    /// `None` where other processes read some of the partitions.
    unfinished: Option<AtomicUsize>,
}

impl SharedScan {
    fn read(self: Arc<Self>, file: usize, piece: &Piece) -> Result<Batches> {
        let mut rows_before = 0;
        let complete = move |batch: Result<RecordBatch>| {
            let batch = self.with_added_columns(&batch?, file, rows_before)?;
            rows_before += batch.num_rows();
            self.scan.monitor.report(|progress| progress.rows_read += batch.num_rows() as u64);
            Ok(batch)
        };
        Ok((piece.open)()?.map(complete).boxed())
    }

    fn with_added_columns(
        &self,
        batch: &RecordBatch,
        file: usize,
        rows_before: usize,
    ) -> Result<RecordBatch> {
        let mut read = batch.columns().iter();
        let mut columns = Vec::with_capacity(self.projection.len());
        for column in &self.projection {
            match column.checked_sub(self.snapshot.dataset.fields.len()) {
                Some(added) => {
                    columns.push(self.snapshot.added[added].values(file, rows_before, batch.num_rows())?)
                }
                None => columns.extend(read.next().cloned()),
            }
        }
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }

    fn finish_partition(&self) {
        if self.unfinished.as_ref().is_none_or(|unfinished| unfinished.fetch_sub(1, Ordering::AcqRel) == 1)
            && let Some(skipped) = &self.scan.skipped
        {
            skipped.report();
        }
    }
}

struct Partition {
    shared: Arc<SharedScan>,
    /// Each with the number of its file.
    pieces: Vec<(usize, Arc<Piece>)>,
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").field("pieces", &self.pieces.len()).finish_non_exhaustive()
    }
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.shared.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let function = self.shared.snapshot.function;
        let (shared, finishing) = (Arc::clone(&self.shared), Arc::clone(&self.shared));
        let batches = stream::iter(self.pieces.clone())
            .map(move |(file, piece)| Arc::clone(&shared).read(file, &piece))
            .try_flatten()
            .then(move |batch| async move {
                // Reading never waits, so without this the task could not be cancelled.
                tokio::task::yield_now().await;
                batch.map_err(|error| with_function_name(function, error))
            })
            .try_filter(|batch| future::ready(batch.num_rows() > 0))
            .chain(
                stream::once(async move { finishing.finish_partition() })
                    .filter_map(|()| future::ready(None)),
            );
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.shared.schema), batches))
    }
}
