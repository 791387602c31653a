//! The `TableProvider` of a request.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use parking_lot::Mutex;

use super::partition;
#[cfg(feature = "cluster")]
use super::portable::PortableScan;
use super::selection::Selection;
use super::snapshot::Snapshot;
use crate::monitor::Monitor;
use crate::provider::{Planned, forward_scan};
use crate::read::request::{Request, shown_paths, with_function_name};

pub struct FileTable {
    request: Request,
    /// With the step of the engine in which it was last known to be current.
    snapshot: Mutex<(Arc<Snapshot>, Option<u64>)>,
    /// Set on a worker: what its client selected.
    selection: Option<Selection>,
    monitor: Arc<Monitor>,
}

impl FileTable {
    pub fn open(request: Request, monitor: &Arc<Monitor>) -> Result<Self> {
        let step = monitor.running_step();
        let snapshot = Mutex::new((Arc::new(Snapshot::take(&request, &monitor.watch())?), step));
        Ok(Self { request, snapshot, selection: None, monitor: Arc::clone(monitor) })
    }

    fn last_snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.snapshot.lock().0)
    }

    /// A view keeps its table, while the files may be replaced. Within one statement they are listed once.
    fn current_snapshot(&self) -> Result<Arc<Snapshot>> {
        let ((mut snapshot, checked_in), step) = (self.snapshot.lock().clone(), self.monitor.running_step());
        if self.selection.is_some() || step.is_some() && step == checked_in {
            return Ok(snapshot);
        }
        if !snapshot.is_current(&self.request) {
            let new = Snapshot::take(&self.request, &self.monitor.watch())?;
            if new.schema != snapshot.schema {
                return exec_err!(
                    "{}: '{}' has changed, and now has other columns or types; create the view again",
                    new.function,
                    shown_paths(&self.request.paths)
                );
            }
            snapshot = Arc::new(new);
        }
        *self.snapshot.lock() = (Arc::clone(&snapshot), step);
        Ok(snapshot)
    }

    fn plan_scan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> Planned<'a> {
        Box::pin(async move {
            let snapshot = self.current_snapshot()?;
            for note in snapshot.dataset.notes.iter().filter(|_| self.selection.is_none()) {
                self.monitor.warn(&format!("{}: {note}", snapshot.function));
            }
            let projection =
                projection.cloned().unwrap_or_else(|| (0..snapshot.schema.fields().len()).collect());
            let selection =
                self.selection.clone().unwrap_or_else(|| Selection::of(&snapshot, filters, state));
            let function = snapshot.function;
            partition::plan(snapshot, selection, projection, limit, &self.request, state, &self.monitor)
                .map_err(|error| with_function_name(function, error))
        })
    }
}

#[cfg(feature = "cluster")]
impl FileTable {
    /// Describes the scan that was just planned. `None` for a pipe, which is this process's alone.
    pub fn portable(
        &self,
        filters: &[Expr],
        state: &dyn Session,
    ) -> Result<Option<(&Request, PortableScan)>> {
        let snapshot = self.last_snapshot();
        if snapshot.files.iter().any(|file| file.is_pipe()) {
            return Ok(None);
        }
        Ok(Some((&self.request, PortableScan::new(&snapshot, &Selection::of(&snapshot, filters, state))?)))
    }

    /// The table on a worker, which reads what `scan` selects. `None` if it finds other files than the client did.
    pub fn open_again(
        mut request: Request,
        scan: &PortableScan,
        monitor: &Arc<Monitor>,
    ) -> Result<Option<Self>> {
        if scan.version.is_some() {
            request.reader = crate::read::ReaderChoice::Delta { version: scan.version };
        }
        let table = Self::open(request, monitor)?;
        Ok(scan
            .selection(&table.last_snapshot())?
            .map(|selection| Self { selection: Some(selection), ..table }))
    }
}

impl fmt::Debug for FileTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileTable").field("paths", &shown_paths(&self.request.paths)).finish_non_exhaustive()
    }
}

impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.last_snapshot().schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let snapshot = self.last_snapshot();
        let support = |filter: &&Expr| match Selection::can_use(&snapshot, filter) {
            true => TableProviderFilterPushDown::Inexact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    forward_scan!();
}
