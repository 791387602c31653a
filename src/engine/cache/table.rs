//! A cached table. The new rows of a change are all stored before any is visible, so a failure changes nothing.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, SchemaExt, exec_err, internal_err, not_impl_err};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, execute_stream_partitioned};
use futures::TryStreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;

use super::remote::RemoteRows;
use super::scan::Scan;
use super::spill::SpillFile;
use super::store::{Cache, Chunk, Location};
use crate::provider::{Planned, forward_scan};

/// Clones are the same table.
#[derive(Clone)]
pub struct CachedTable {
    cache: Arc<Cache>,
    schema: SchemaRef,
    defaults: HashMap<String, Expr>,
    contents: Arc<Mutex<Contents>>,
}

#[derive(Default)]
struct Contents {
    chunks: Vec<Arc<Chunk>>,
    file: Arc<SpillFile>,
    /// In place of chunks, where a cluster stores the tables.
    parts: Vec<RemoteRows>,
}

impl CachedTable {
    pub fn new(cache: &Arc<Cache>, schema: SchemaRef, defaults: HashMap<String, Expr>) -> Self {
        Self { cache: Arc::clone(cache), schema, defaults, contents: Arc::default() }
    }

    /// A table that reads `batches` in place.
    pub fn borrowing(cache: &Arc<Cache>, schema: SchemaRef, batches: &[RecordBatch]) -> Self {
        let chunk = |batch: &RecordBatch| {
            let location =
                Location::Borrowed { columns: batch.columns().to_vec(), schema: Arc::clone(&schema) };
            Arc::new(Chunk { rows: batch.num_rows(), location })
        };
        cache.has_borrowed.store(true, Ordering::Relaxed);
        let table = Self::new(cache, Arc::clone(&schema), HashMap::new());
        table.contents.lock().chunks = batches.iter().map(chunk).collect();
        table
    }

    pub fn rows(&self) -> usize {
        let contents = self.contents.lock();
        contents
            .chunks
            .iter()
            .map(|chunk| chunk.rows)
            .chain(contents.parts.iter().map(|part| part.rows))
            .sum()
    }

    pub fn is_remote(&self) -> bool {
        self.cache.remote.is_some()
    }

    /// Adds the rows of `plan` to a table that a cluster stores, and returns their count.
    pub async fn insert_remote(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
        operation: InsertOp,
    ) -> Result<u64> {
        let Some(remote) = &self.cache.remote else { return internal_err!("the table is in memory") };
        let overwrites = overwrites(operation)?;
        let part = remote.store(plan, Arc::clone(&self.schema), context).await?;
        let (rows, parts) = (part.rows, &mut self.contents.lock().parts);
        parts.retain(|_| !overwrites);
        parts.push(part);
        Ok(rows as u64)
    }

    pub fn clear(&self) {
        *self.contents.lock() = Contents::default();
    }

    /// Makes the rows of `plan` the table's. Its partitions run side by side and are kept in order.
    pub async fn replace(&self, plan: Arc<dyn ExecutionPlan>, context: Arc<TaskContext>) -> Result<()> {
        if self.is_remote() {
            return self.insert_remote(plan, context, InsertOp::Overwrite).await.map(drop);
        }
        let file = Arc::<SpillFile>::default();
        let writers =
            execute_stream_partitioned(plan, context)?.into_iter().enumerate().map(|(index, batches)| {
                let (table, file) = (self.clone(), Arc::clone(&file));
                let task = SpawnedTask::spawn(async move { table.store(batches, &file).await });
                async move {
                    let chunks = task
                        .join_unwind()
                        .await
                        .map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
                    Ok::<_, DataFusionError>((index, chunks))
                }
            });
        let mut parts: Vec<_> = writers.collect::<FuturesUnordered<_>>().try_collect().await?;
        parts.sort_by_key(|(index, _)| *index);
        let chunks = parts.into_iter().flat_map(|(_, chunks)| chunks).collect();
        *self.contents.lock() = Contents { chunks, file, parts: Vec::new() };
        Ok(())
    }

    async fn store(
        &self,
        mut batches: SendableRecordBatchStream,
        file: &Arc<SpillFile>,
    ) -> Result<Vec<Arc<Chunk>>> {
        let mut chunks = Vec::new();
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() > 0 {
                chunks.push(Arc::new(self.cache.store(&conform(&self.schema, &batch)?, file)?));
            }
        }
        Ok(chunks)
    }
}

fn overwrites(operation: InsertOp) -> Result<bool> {
    match operation {
        InsertOp::Replace => {
            not_impl_err!("REPLACE INTO needs keys, which tables do not have; use DELETE and INSERT")
        }
        other => Ok(other == InsertOp::Overwrite),
    }
}

/// Nested types may differ from the table's in the names and nullability of their parts.
pub fn conform(schema: &SchemaRef, batch: &RecordBatch) -> Result<RecordBatch> {
    let columns = schema.fields().iter().zip(batch.columns()).map(|(field, column)| {
        if !field.is_nullable() && column.logical_null_count() > 0 {
            return exec_err!("the column {} is NOT NULL, and was given a NULL", field.name());
        }
        Ok(if column.data_type() == field.data_type() {
            Arc::clone(column)
        } else {
            cast(column, field.data_type())?
        })
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_>>()?, &options)?)
}

impl fmt::Debug for CachedTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CachedTable").finish_non_exhaustive()
    }
}

impl CachedTable {
    fn plan_insert(
        &self,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.schema.logically_equivalent_names_and_types(&input.schema())?;
        let insert = Insert { table: self.clone(), overwrites: overwrites(operation)? };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(insert), None)))
    }

    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move {
            let columns = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
            if let Some(remote) = &self.cache.remote {
                return remote.scan(
                    &self.contents.lock().parts,
                    &self.schema,
                    columns,
                    limit,
                    session.config(),
                );
            }
            let chunks = self.contents.lock().chunks.clone();
            Ok(
                DataSourceExec::from_data_source(Scan::new(
                    &self.cache,
                    &self.schema,
                    chunks,
                    columns,
                    limit,
                )?) as _,
            )
        })
    }
}

impl TableProvider for CachedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.defaults.get(column)
    }

    forward_scan!();

    fn insert_into<'table: 'future, 'session: 'future, 'future>(
        &'table self,
        _: &'session dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Planned<'future> {
        Box::pin(std::future::ready(self.plan_insert(input, operation)))
    }
}

#[derive(Debug)]
struct Insert {
    table: CachedTable,
    overwrites: bool,
}

impl DisplayAs for Insert {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("CachedTable")
    }
}

impl Insert {
    fn write(&self, batches: SendableRecordBatchStream) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            let file =
                if self.overwrites { Arc::default() } else { Arc::clone(&self.table.contents.lock().file) };
            let chunks = self.table.store(batches, &file).await?;
            let rows = chunks.iter().map(|chunk| chunk.rows as u64).sum();
            let mut contents = self.table.contents.lock();
            if self.overwrites {
                *contents = Contents { chunks, file, parts: Vec::new() };
            } else {
                contents.chunks.extend(chunks);
            }
            Ok(rows)
        })
    }
}

impl DataSink for Insert {
    fn schema(&self) -> &SchemaRef {
        &self.table.schema
    }

    fn write_all<'sink: 'future, 'context: 'future, 'future>(
        &'sink self,
        batches: SendableRecordBatchStream,
        _: &'context Arc<TaskContext>,
    ) -> BoxFuture<'future, Result<u64>> {
        self.write(batches)
    }
}
