//! Writes batches to one local file, with DataFusion's writer of the format.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::physical_plan::{FileOutputMode, FileSinkConfig};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, stream};
use tokio::sync::mpsc;
use url::Url;

use crate::storage::sync;

pub struct FileWriter {
    batches: mpsc::Sender<RecordBatch>,
    task: SpawnedTask<Result<()>>,
    pub rows: usize,
}

/// A URL, since DataFusion would take `[` or `*` in a path for a pattern.
pub fn url_of(path: &Path) -> Result<String> {
    let url = Url::from_file_path(path).map_err(|()| internal_datafusion_err!("{path:?} is not absolute"));
    url.map(Into::into)
}

impl FileWriter {
    /// A file that `is_kept`, and not only uploaded, is synced.
    pub async fn create(
        state: &SessionState,
        format: &dyn FileFormat,
        schema: &SchemaRef,
        path: &Path,
        is_kept: bool,
    ) -> Result<Self> {
        let original_url = url_of(path)?;
        let url = ListingTableUrl::parse(&original_url)?;
        let config = FileSinkConfig {
            original_url,
            object_store_url: url.object_store(),
            table_paths: vec![url],
            file_group: Default::default(),
            output_schema: Arc::clone(schema),
            table_partition_cols: Vec::new(),
            insert_op: InsertOp::Append,
            keep_partition_by_columns: false,
            file_extension: String::new(),
            file_output_mode: FileOutputMode::SingleFile,
        };
        let no_input = Arc::new(EmptyExec::new(Arc::clone(schema)));
        let plan = format.create_writer_physical_plan(no_input, state, config, None).await?;
        let (batches, mut receiver) = mpsc::channel(1);
        let received = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
        let rows = Box::pin(RecordBatchStreamAdapter::new(Arc::clone(schema), received));
        let (context, path) = (state.task_ctx(), path.to_owned());
        let task = SpawnedTask::spawn(async move {
            let writer = plan.downcast_ref::<DataSinkExec>();
            let writer = writer.ok_or_else(|| internal_datafusion_err!("the format has no sink"))?;
            writer.sink().write_all(rows, &context).await?;
            if is_kept {
                SpawnedTask::spawn_blocking(move || sync(&path)).await.map_err(unfinished)??;
            }
            Ok(())
        });
        Ok(Self { batches, task, rows: 0 })
    }

    pub async fn write(&mut self, batch: RecordBatch) -> Result<()> {
        self.rows += batch.num_rows();
        if self.batches.send(batch).await.is_ok() {
            return Ok(());
        }
        (&mut self.task).await.map_err(unfinished)??;
        Err(internal_datafusion_err!("a file ended before its rows did"))
    }

    /// Ends the file, which is finished in the background.
    pub fn close(self) -> Closing {
        Closing(self.task)
    }
}

pub struct Closing(SpawnedTask<Result<()>>);

impl Closing {
    pub async fn finished(self) -> Result<()> {
        self.0.await.map_err(unfinished)?
    }
}

fn unfinished(error: tokio::task::JoinError) -> DataFusionError {
    DataFusionError::ExecutionJoin(Box::new(error))
}
