//! Shares the pieces of the files among DataFusion's partitions, and streams them.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue, Statistics};
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan, Partitioning};
use futures::{StreamExt, TryStreamExt, future, stream};

use super::columns::Origin;
use super::selection::Selection;
use super::snapshot::Snapshot;
use crate::monitor::Monitor;
use crate::read::request::{Request, with_function_name};
use crate::read::scan::{Batches, Piece, Scan};
use crate::read::text::SkippedRows;

/// The stored bytes of the pieces that one partition may have open, so that their requests to a store overlap.
const READ_AHEAD_BYTES: u64 = 32 << 20;
const MAX_OPEN_PIECES: u64 = 32;
/// A format that blocks on its requests has the starts of this many files fetched ahead.
const PREFETCHED_FILES: usize = 16;

/// Each with the number of its file.
type Share = Vec<(usize, Arc<Piece>)>;

pub fn plan(
    snapshot: Arc<Snapshot>,
    selection: Selection,
    projection: Vec<usize>,
    limit: Option<usize>,
    request: &Request,
    state: &dyn Session,
    monitor: &Arc<Monitor>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let origins = || projection.iter().map(|&column| &snapshot.origins[column]);
    let columns: Vec<_> = origins()
        .filter_map(|origin| if let Origin::Stored(column) = origin { Some(*column) } else { None })
        .collect();
    let scan = Arc::new(Scan {
        schema: Arc::new(snapshot.stored_schema.project(&columns)?),
        columns,
        condition: selection.condition,
        batch_size: state.config().batch_size().min(limit.unwrap_or(usize::MAX)),
        min_piece_bytes: state.config_options().optimizer.repartition_file_min_size.max(1) as u64,
        needs_whole_files: origins().any(|origin| matches!(origin, Origin::RowNumber)),
        monitor: Arc::clone(monitor),
        skipped: request.common.skip_bad_rows.then(|| SkippedRows::new(snapshot.function, monitor)),
        context: state.task_ctx(),
        metrics: ExecutionPlanMetricsSet::new(),
    });
    // One partition makes LIMIT give the first rows.
    let most = if limit.is_some() { 1 } else { state.config().target_partitions().max(1) };
    let shares = share_pieces(&snapshot, &selection.files, &scan, most)?;
    let mut sources = selection.files.iter().filter_map(|&file| snapshot.dataset.sources[file].as_ref());
    Ok(DataSourceExec::from_data_source(FileScan(Arc::new(SharedScan {
        schema: Arc::new(snapshot.schema.project(&projection)?),
        unfinished: request.client_folder.is_none().then(|| AtomicUsize::new(shares.len())),
        reads_ahead: limit.is_none() && sources.any(|source| source.overlaps_requests()),
        selected_files: selection.files.len(),
        snapshot: Arc::clone(&snapshot),
        projection,
        scan,
        shares,
    }))))
}

/// From one to `most` shares of about equal size, in row order.
fn share_pieces(snapshot: &Snapshot, files: &[usize], scan: &Arc<Scan>, most: usize) -> Result<Vec<Share>> {
    let size = |file: &usize| snapshot.files[*file].size;
    let file_bytes = files.iter().map(size).fold(1, u64::saturating_add);
    let count = (file_bytes / scan.min_piece_bytes).clamp(1, most as u64) as usize;
    let share_of = |bytes: u64, total: u64| bytes as f64 / total as f64 * count as f64;
    let mut pieces = Vec::new();
    for file in files {
        let Some(source) = &snapshot.dataset.sources[*file] else { continue };
        let threads = (share_of(size(file), file_bytes).round() as usize).max(1);
        pieces.extend(
            Arc::clone(source).pieces(scan, threads)?.into_iter().map(|piece| (*file, Arc::new(piece))),
        );
    }
    let total = pieces.iter().map(|(_, piece)| piece.stored_bytes).fold(0, u64::saturating_add);
    scan.monitor.report(|progress| progress.bytes_expected = progress.bytes_expected.saturating_add(total));

    let mut shares = vec![Share::new(); count];
    let mut bytes_before: u64 = 0;
    for (file, piece) in pieces {
        let share = share_of(bytes_before.saturating_add(piece.stored_bytes / 2), total.max(1)) as usize;
        bytes_before = bytes_before.saturating_add(piece.stored_bytes);
        shares[share.min(count - 1)].push((file, piece));
    }
    shares.retain(|pieces| !pieces.is_empty());
    shares.resize(shares.len().max(1), Share::new());
    Ok(shares)
}

/// What the partitions of one scan share.
struct SharedScan {
    snapshot: Arc<Snapshot>,
    projection: Vec<usize>,
    schema: SchemaRef,
    scan: Arc<Scan>,
    shares: Vec<Share>,
    selected_files: usize,
    reads_ahead: bool,
    /// `None` where other processes read some of the partitions.
    unfinished: Option<AtomicUsize>,
}

impl SharedScan {
    /// Waits for the piece's first batch, which is when its bytes have come.
    async fn start(self: Arc<Self>, file: usize, piece: Arc<Piece>) -> Result<Batches> {
        let mut rows_before = 0;
        let complete = move |batch: Result<RecordBatch>| {
            let batch = self.with_added_columns(&batch?, file, rows_before)?;
            rows_before += batch.num_rows();
            self.scan.monitor.report(|progress| progress.rows_read += batch.num_rows() as u64);
            Ok(batch)
        };
        let (first, rest) = (piece.open)()?.fuse().into_future().await;
        Ok(stream::iter(first).chain(rest).map(complete).boxed())
    }

    fn with_added_columns(
        &self,
        batch: &RecordBatch,
        file: usize,
        rows_before: usize,
    ) -> Result<RecordBatch> {
        let (mut read, rows) = (batch.columns().iter(), batch.num_rows());
        let mut columns: Vec<ArrayRef> = Vec::with_capacity(self.projection.len());
        for &column in &self.projection {
            match &self.snapshot.origins[column] {
                Origin::Stored(_) => columns.extend(read.next().cloned()),
                Origin::PerFile(values) => {
                    columns.push(ScalarValue::try_from_array(values, file)?.to_array_of_size(rows)?)
                }
                Origin::RowNumber => {
                    let numbers = (1..=rows).map(|row| (rows_before + row) as i64);
                    columns.push(Arc::new(Int64Array::from_iter_values(numbers)));
                }
            }
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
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

struct FileScan(Arc<SharedScan>);

impl fmt::Debug for FileScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DataSource for FileScan {
    fn open(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (function, pieces) = (self.0.snapshot.function, self.0.shares[partition].clone());
        let largest = pieces.iter().map(|(_, piece)| piece.stored_bytes).fold(1, u64::max);
        let open_pieces =
            if self.0.reads_ahead { (READ_AHEAD_BYTES / largest).clamp(1, MAX_OPEN_PIECES) } else { 1 };
        let (shared, finishing) = (Arc::clone(&self.0), Arc::clone(&self.0));
        let files: Vec<_> = pieces.iter().map(|(file, _)| *file).filter(|_| !self.0.reads_ahead).collect();
        let batches = stream::iter(pieces.into_iter().enumerate())
            .map(move |(index, (file, piece))| {
                let later = files.iter().skip(index).take(PREFETCHED_FILES).filter(|&&later| later != file);
                later.for_each(|&later| shared.snapshot.files[later].prefetch());
                Arc::clone(&shared).start(file, piece)
            })
            .buffered(open_pieces as usize)
            .try_flatten()
            .then(move |batch| async move {
                // Reading a local file never waits, so without this the task could not be cancelled.
                tokio::task::yield_now().await;
                batch.map_err(|error| with_function_name(function, error))
            })
            .try_filter(|batch| future::ready(batch.num_rows() > 0))
            .chain(
                stream::once(async move { finishing.finish_partition() })
                    .filter_map(|()| future::ready(None)),
            );
        Ok(Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.0.schema), batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let SharedScan { snapshot, selected_files, shares, scan, .. } = &*self.0;
        let (function, files) = (snapshot.function, snapshot.files.len());
        write!(f, "{function}, files={selected_files} of {files}, partitions={}", shares.len())?;
        scan.condition
            .iter()
            .try_for_each(|condition| write!(f, ", predicate={}", condition.expr().human_display()))
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.0.shares.len())
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(Arc::clone(&self.0.schema))
    }

    fn partition_statistics(&self, _: Option<usize>) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::new_unknown(&self.0.schema)))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.0.scan.metrics.clone()
    }

    fn try_swapping_with_projection(&self, _: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
