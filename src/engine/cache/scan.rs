//! Reads a cached table: in order on one thread, or in equal ranges of rows when the plan has several partitions.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::SchedulingType;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan, Partitioning};

use super::store::{Cache, Chunk, Location};

#[derive(Clone)]
pub struct Scan {
    cache: Arc<Cache>,
    chunks: Arc<[Arc<Chunk>]>,
    columns: Vec<usize>,
    /// Of `columns`.
    schema: SchemaRef,
    limit: Option<usize>,
    partitions: usize,
}

impl Scan {
    pub fn new(
        cache: &Arc<Cache>,
        schema: &SchemaRef,
        chunks: Vec<Arc<Chunk>>,
        columns: Vec<usize>,
        limit: Option<usize>,
    ) -> Result<Self> {
        let schema = Arc::new(schema.project(&columns)?);
        Ok(Self { cache: Arc::clone(cache), chunks: chunks.into(), columns, schema, limit, partitions: 1 })
    }

    fn rows(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.rows).sum::<usize>().min(self.limit.unwrap_or(usize::MAX))
    }

    fn rows_of(&self, partition: usize) -> std::ops::Range<usize> {
        let rows = self.rows();
        rows * partition / self.partitions..rows * (partition + 1) / self.partitions
    }

    fn read(&self, chunk: &Chunk, skipped: usize, rows: usize) -> Result<RecordBatch> {
        let columns = self.columns.iter().map(|&index| Ok(chunk.column(index)?.slice(skipped, rows)));
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        self.cache.monitor.report(|progress| progress.rows_read += rows as u64);
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_>>()?,
            &options,
        )?)
    }
}

/// Whether `plan` reads a cached table. Its partitions are then consecutive ranges of the rows.
pub fn is_table_scan(plan: &dyn ExecutionPlan) -> bool {
    plan.downcast_ref::<DataSourceExec>().is_some_and(|source| source.data_source().is::<Scan>())
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DataSource for Scan {
    fn open(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (scan, wanted) = (self.clone(), self.rows_of(partition));
        let mut chunk_end = 0;
        let batches = (0..self.chunks.len()).filter_map(move |index| {
            let chunk = &scan.chunks[index];
            let chunk_start = chunk_end;
            chunk_end += chunk.rows;
            let (start, end) = (wanted.start.max(chunk_start), wanted.end.min(chunk_end));
            (start < end).then(|| scan.read(chunk, start - chunk_start, end - start))
        });
        let batches = RecordBatchStreamAdapter::new(Arc::clone(&self.schema), futures::stream::iter(batches));
        Ok(Box::pin(cooperative(batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let on_disk = self.chunks.iter().filter(|chunk| matches!(chunk.location, Location::Disk(_)));
        let spilled_rows: usize = on_disk.map(|chunk| chunk.rows).sum();
        write!(f, "cached, rows={}, spilled_rows={spilled_rows}, partitions={}", self.rows(), self.partitions)
    }

    fn repartitioned(
        &self,
        partitions: usize,
        _: usize,
        _: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(self.limit.is_none().then(|| Arc::new(Self { partitions, ..self.clone() }) as _))
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(Arc::clone(&self.schema))
    }

    fn scheduling_type(&self) -> SchedulingType {
        SchedulingType::Cooperative
    }

    /// Rows and no bytes, so that joins pick their sides by rows: one model has more bytes than many clicks.
    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let rows = partition.map_or_else(|| self.rows(), |partition| self.rows_of(partition).len());
        Ok(Arc::new(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(rows))))
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn DataSource>> {
        (self.partitions == 1).then(|| Arc::new(Self { limit, ..self.clone() }) as _)
    }

    fn fetch(&self) -> Option<usize> {
        self.limit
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
