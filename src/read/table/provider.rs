//! The `TableProvider` of a request.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{Expr, TableType};

use super::partition;
use super::snapshot::Snapshot;
use crate::monitor::Monitor;
use crate::provider::{Planned, forward_scan};
use crate::read::request::{Request, with_function_name};

pub struct FileTable {
    request: Request,
    snapshot: Arc<Snapshot>,
    monitor: Arc<Monitor>,
}

impl FileTable {
    pub fn open(request: Request, monitor: &Arc<Monitor>) -> Result<Self> {
        Ok(Self {
            snapshot: Arc::new(Snapshot::take(&request, &monitor.watch())?),
            request,
            monitor: Arc::clone(monitor),
        })
    }

    /// The request, and a digest of the names and sizes of its files. `None` for a pipe, which is this process's alone.
    #[cfg(feature = "cluster")]
    pub fn identity(&self) -> Result<Option<(&Request, u64)>> {
        let mut digest = xxhash_rust::xxh3::Xxh3::new();
        for file in &self.current_snapshot()?.files {
            if file.is_pipe() {
                return Ok(None);
            }
            digest.update(file.name.rsplit('/').next().unwrap_or_default().as_bytes());
            digest.update(&file.size.to_le_bytes());
        }
        Ok(Some((&self.request, digest.digest())))
    }

    /// A view keeps its table, while the files may be replaced.
    fn current_snapshot(&self) -> Result<Arc<Snapshot>> {
        if self.request.client_folder.is_some() || self.snapshot.is_current(&self.request) {
            return Ok(Arc::clone(&self.snapshot));
        }
        let snapshot = Snapshot::take(&self.request, &self.monitor.watch())?;
        if snapshot.schema != self.snapshot.schema {
            return exec_err!(
                "{}: '{}' has changed, and now has other columns or types; create the view again",
                snapshot.function,
                crate::read::shown_paths(&self.request.paths)
            );
        }
        Ok(Arc::new(snapshot))
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileTable")
            .field("paths", &crate::read::shown_paths(&self.request.paths))
            .finish_non_exhaustive()
    }
}

impl FileTable {
    fn plan_scan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _filters: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move {
            let snapshot = self.current_snapshot()?;
            for note in snapshot.dataset.notes.iter().filter(|_| self.request.client_folder.is_none()) {
                self.monitor.warn(&format!("{}: {note}", snapshot.function));
            }
            let projection =
                projection.cloned().unwrap_or_else(|| (0..snapshot.schema.fields().len()).collect());
            let function = snapshot.function;
            partition::plan(snapshot, projection, limit, &self.request, state, &self.monitor)
                .map_err(|error| with_function_name(function, error))
        })
    }
}

impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.snapshot.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward_scan!();
}
