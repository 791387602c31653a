//! Cuts a file into runs of rows, and has DataFusion's scan read each.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, ready};

use datafusion::arrow::datatypes::Field;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::{ParquetAccessPlan, RowGroupAccessPlanFilter};
use datafusion::datasource::physical_plan::{self, FileScanConfigBuilder, FileSource, ParquetFileMetrics};
use datafusion::datasource::source::DataSource;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::arrow_reader::RowSelection;
use datafusion::parquet::arrow::parquet_column;
use datafusion::parquet::basic::Type as PhysicalType;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::{StreamExt, TryStreamExt, stream};

use super::bytes::FileBytes;
use super::footer::Footer;
use super::{UNDECODABLE, damaged};
use crate::read::condition::{physical, pruning_predicate};
use crate::read::files::InputFile;
use crate::read::merge::FileColumns;
use crate::read::panics::catching_panics;
use crate::read::scan::{Batches, Piece, Scan, Source};

/// The counts of DataFusion's scan that `EXPLAIN ANALYZE` shows.
const SHOWN_METRICS: [&str; 2] = ["row_groups_pruned_statistics", "page_index_rows_pruned"];
/// With fewer row groups than this for each thread, whole ones would leave some threads idle for long.
const FEW_GROUPS_PER_THREAD: usize = 8;
/// A row group is then cut into so many parts, unless it is too large for as many threads to hold a copy each.
const GROUP_PARTS: u64 = 4;
const MAX_CUT_GROUP_BYTES: u64 = 128 << 20;

/// What must be known of a file to scan it.
pub struct OpenedFile {
    pub footer: Footer,
    pub columns: FileColumns,
    /// The rows to leave out, counted from 0 and rising.
    pub deleted: Vec<u64>,
}

type Open = Box<dyn Fn(&InputFile) -> Result<OpenedFile> + Send + Sync>;

pub struct ParquetSource {
    pub file: Arc<InputFile>,
    /// It is called only if a scan needs the file.
    pub open: Open,
    /// Whether `open` blocks on requests to a store.
    pub opening_waits: bool,
}

impl ParquetSource {
    async fn read_whole(self: Arc<Self>, scan: Arc<Scan>) -> Result<Batches> {
        let (file, waits) = (Arc::clone(&self.file), self.opening_waits);
        let open = move || (self.open)(&self.file);
        let opened = match waits {
            true => SpawnedTask::spawn_blocking(open)
                .join()
                .await
                .map_err(|error| DataFusionError::ExecutionJoin(error.into()))??,
            false => open()?,
        };
        Run { stored_bytes: file.size, file, opened: Arc::new(opened), rows: 0..u64::MAX, scan }.read()
    }
}

impl Source for ParquetSource {
    fn pieces(self: Arc<Self>, scan: &Arc<Scan>, threads: usize) -> Result<Vec<Piece>> {
        if threads == 1 || scan.needs_whole_files {
            let (stored_bytes, scan) = (self.file.size, Arc::clone(scan));
            let open = move || {
                Ok(stream::once(Arc::clone(&self).read_whole(Arc::clone(&scan))).try_flatten().boxed())
            };
            return Ok(vec![Piece { stored_bytes, open: Box::new(open) }]);
        }
        let opened = Arc::new((self.open)(&self.file)?);
        let sizes =
            catching_panics(|| opened.bytes_to_read(scan)).ok_or_else(|| damaged(&self.file, UNDECODABLE))?;
        // A run fetches all of each row group that it is in, which is cheap only from a disk. A predicate may
        // skip pages, so that equal parts would not be equal work.
        let may_cut = sizes.len() < FEW_GROUPS_PER_THREAD * threads
            && !self.file.needs_requests()
            && opened.predicate(scan).is_none();
        let (mut starts, mut part_sizes, mut first_row) = (Vec::new(), Vec::new(), 0u64);
        for (group, size) in opened.footer.metadata.row_groups().iter().zip(sizes) {
            let is_cut = may_cut && (scan.min_piece_bytes..=MAX_CUT_GROUP_BYTES).contains(&size);
            let (rows, parts) = (group.num_rows().cast_unsigned(), if is_cut { GROUP_PARTS } else { 1 });
            starts.extend((0..parts).map(|part| first_row.saturating_add(rows / parts * part)));
            part_sizes.extend((0..parts).map(|_| size / parts));
            first_row = first_row.saturating_add(rows);
        }
        starts.push(u64::MAX);
        let piece = |parts: Range<usize>| {
            let (file, opened, scan) = (Arc::clone(&self.file), Arc::clone(&opened), Arc::clone(scan));
            let rows = starts[parts.start]..starts[parts.end];
            let run = Run { file, opened, stored_bytes: part_sizes[parts].iter().sum(), rows, scan };
            Piece { stored_bytes: run.stored_bytes, open: Box::new(move || run.clone().read()) }
        };
        Ok(even_runs(&part_sizes, threads).into_iter().map(piece).collect())
    }

    fn overlaps_requests(&self) -> bool {
        self.file.needs_requests()
    }
}

/// At most `count` runs that cover `sizes`, with about equal sums.
fn even_runs(sizes: &[u64], count: usize) -> Vec<Range<usize>> {
    let total = sizes.iter().sum::<u64>().max(1) as f64;
    let (mut runs, mut before, mut last_share) = (Vec::<Range<usize>>::new(), 0, 0);
    for (index, size) in sizes.iter().enumerate() {
        let share = (((before + size / 2) as f64 / total * count as f64) as usize).min(count - 1);
        match runs.last_mut() {
            Some(run) if share == last_share => run.end += 1,
            _ => runs.push(index..index + 1),
        }
        (before, last_share) = (before + size, share);
    }
    runs
}

impl OpenedFile {
    /// The scan's condition, on those of this file's columns whose statistics can be used.
    fn predicate(&self, scan: &Scan) -> Option<Arc<dyn PhysicalExpr>> {
        let Footer { metadata, schema, calendar, .. } = &self.footer;
        let columns = metadata.file_metadata().schema_descr();
        let stored = |column: usize| -> Option<Field> {
            let field = schema.field(self.columns.position(column)?);
            let (leaf, _) = parquet_column(columns, schema, field.name())?;
            let is_int96 = columns.column(leaf).physical_type() == PhysicalType::INT96;
            (!is_int96 && !calendar.moves(field.data_type())).then(|| field.clone())
        };
        physical(&scan.condition.as_ref()?.on(&stored)?, schema)
    }

    /// The stored size of each row group, or 0 if the scan will skip it.
    fn bytes_to_read(&self, scan: &Scan) -> Vec<u64> {
        let Footer { metadata, schema, .. } = &self.footer;
        let groups = metadata.row_groups();
        let mut kept = RowGroupAccessPlanFilter::new(ParquetAccessPlan::new_all(groups.len()));
        if let Some(predicate) =
            self.predicate(scan).and_then(|predicate| pruning_predicate(predicate, schema))
        {
            let unused = ParquetFileMetrics::new(0, "", &ExecutionPlanMetricsSet::new());
            kept.prune_by_statistics(
                schema,
                metadata.file_metadata().schema_descr(),
                groups,
                &predicate,
                &unused,
            );
        }
        let mut sizes = vec![0; groups.len()];
        kept.row_group_indexes()
            .for_each(|group| sizes[group] = groups[group].compressed_size().cast_unsigned());
        sizes
    }

    /// Those of the `wanted` rows that are not deleted, and their count.
    fn access_plan(&self, wanted: &Range<u64>) -> (ParquetAccessPlan, u64) {
        let all = self.footer.metadata.row_groups();
        let mut plan = ParquetAccessPlan::new_none(all.len());
        let (mut first_row, mut kept_rows) = (0u64, 0);
        let deleted_before = |end: u64| self.deleted.partition_point(|&row| row < end);
        for (index, group) in all.iter().enumerate() {
            let rows = group.num_rows().cast_unsigned();
            let start = wanted.start.max(first_row);
            let end = wanted.end.min(first_row.saturating_add(rows)).max(start);
            let deleted = &self.deleted[deleted_before(start)..deleted_before(end)];
            let kept = (end - start).saturating_sub(deleted.len() as u64);
            if kept > 0 {
                plan.scan(index);
                kept_rows += kept;
            }
            if kept > 0 && kept < rows {
                let within = |row: u64| (row - first_row) as usize;
                let gaps = deleted.iter().copied().map(within);
                let starts = std::iter::once(within(start)).chain(gaps.clone().map(|gap| gap + 1));
                let kept = starts.zip(gaps.chain([within(end)])).map(|(start, end)| start..end);
                plan.scan_selection(index, RowSelection::from_consecutive_ranges(kept, rows as usize));
            }
            first_row = first_row.saturating_add(rows);
        }
        (plan, kept_rows)
    }
}

/// Consecutive rows of one file.
#[derive(Clone)]
struct Run {
    file: Arc<InputFile>,
    opened: Arc<OpenedFile>,
    rows: Range<u64>,
    stored_bytes: u64,
    scan: Arc<Scan>,
}

impl Run {
    fn read(self) -> Result<Batches> {
        let wanted = self.opened.columns.wanted(&self.scan);
        let (plan, planned_rows) = self.opened.access_plan(&self.rows);
        let predicate = self.opened.predicate(&self.scan).filter(|_| !self.scan.needs_whole_files);
        let may_skip = predicate.is_some();
        let (decoded, metrics) = self.decode(plan, predicate, wanted.clone())?;
        // `None` after the end or an error.
        let mut decoded = Some(decoded);
        let (mut rows, mut reported_bytes) = (0, 0);
        let mut report = {
            let (monitor, stored_bytes) = (Arc::clone(&self.scan.monitor), self.stored_bytes);
            move |share: f64| {
                let bytes = ((stored_bytes as f64 * share.min(1.0)) as u64).max(reported_bytes);
                monitor.report(|progress| progress.bytes_read += bytes - reported_bytes);
                reported_bytes = bytes;
            }
        };
        let batches = stream::poll_fn(move |context| {
            let Some(batches) = &mut decoded else { return Poll::Ready(None) };
            let last = match catching_panics(|| batches.poll_next_unpin(context)) {
                None => Some(damaged(&self.file, UNDECODABLE)),
                Some(polled) => match ready!(polled) {
                    Some(Ok(batch)) => {
                        rows += batch.num_rows() as u64;
                        report(rows as f64 / planned_rows as f64);
                        let batch = self.opened.footer.calendar.to_gregorian(batch);
                        let conform = |batch| self.opened.columns.conform(&batch, &wanted, &self.scan);
                        return Poll::Ready(Some(batch.and_then(conform)));
                    }
                    Some(Err(error)) => Some(self.naming_file(&error)),
                    None if rows != planned_rows && !may_skip => {
                        Some(damaged(&self.file, format!("its pages hold {rows} rows, not {planned_rows}")))
                    }
                    None => None,
                },
            };
            report(1.0);
            if may_skip {
                let counts = metrics.clone_inner();
                let shown = counts.iter().filter(|metric| SHOWN_METRICS.contains(&metric.value().name()));
                shown.for_each(|metric| self.scan.metrics.register(Arc::clone(metric)));
            }
            decoded = None;
            Poll::Ready(last.map(Err))
        });
        Ok(batches.boxed())
    }

    /// `predicate` only skips row groups and pages. The rows that are left are filtered later.
    fn decode(
        &self,
        plan: ParquetAccessPlan,
        predicate: Option<Arc<dyn PhysicalExpr>>,
        wanted: Vec<usize>,
    ) -> Result<(SendableRecordBatchStream, ExecutionPlanMetricsSet)> {
        let Footer { metadata, schema, .. } = &self.opened.footer;
        let bytes = FileBytes { file: Arc::clone(&self.file), metadata: Arc::clone(metadata) };
        let mut source = physical_plan::ParquetSource::new(Arc::clone(schema))
            .with_parquet_file_reader_factory(Arc::new(bytes))
            // Each filter would cost a request of its own.
            .with_bloom_filter_on_read(false);
        if let Some(predicate) = predicate {
            source = source.with_predicate(predicate);
        }
        let metrics = source.metrics().clone();
        // The bytes come from `FileBytes`, so the store and the path are not used.
        let file = PartitionedFile::new("file", self.file.size).with_arrow_schema(Arc::clone(schema));
        let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source))
            .with_file(file.with_extension(plan))
            .with_projection_indices(Some(wanted))?
            .with_batch_size(Some(self.scan.batch_rows()))
            .build();
        Ok((config.open(0, Arc::clone(&self.scan.context))?, metrics))
    }

    fn naming_file(&self, error: &DataFusionError) -> DataFusionError {
        match error.find_root() {
            DataFusionError::Execution(named) if named.contains(&self.file.name) => {
                DataFusionError::Execution(named.clone())
            }
            other => damaged(&self.file, other.message().rsplit("error: ").next().unwrap_or_default()),
        }
    }
}
