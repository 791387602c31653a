//! The engine and what it holds. Its methods are in the files beside this one.

use std::fmt;
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use parking_lot::Mutex;

use super::cache::Cache;
use super::views::Views;
use crate::dialect::macros::Macros;
use crate::dialect::variables::Variables;
use crate::monitor::Monitor;

/// A DataFusion context with the ctrsql functions, and what a stock context lacks: scripts,
/// variables, macros, names in any letter case, safe replacement and a memory limit.
///
/// [`Engine::query`] runs a script. [`Engine::sql`] adds parameters, progress and streamed rows, and
/// [`Engine::cancel`] stops it.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> ctrsql::datafusion::common::Result<()> {
/// let engine = ctrsql::Engine::builder().threads(2).variable("least", "2").build()?;
/// let script = "CREATE TABLE Clicks AS VALUES (1), (2), (3);
///               SELECT * FROM clicks WHERE column1 >= $least";
/// let batches = engine.query(script).await?;
/// assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 2);
/// # Ok(())
/// # }
/// ```
pub struct Engine {
    pub(super) ctx: SessionContext,
    pub(super) monitor: Arc<Monitor>,
    pub(super) cache: Arc<Cache>,
    pub(super) variables: Mutex<Variables>,
    pub(super) macros: Mutex<Macros>,
    pub(super) views: Mutex<Views>,
    /// So that a view does not repeat its warnings in each query that reads it.
    pub(super) division_warnings: Mutex<foldhash::HashSet<String>>,
    /// Where `COPY` has written models, the latest last.
    pub(super) saved_models: Mutex<Vec<String>>,
}

impl Engine {
    /// The context underneath, for registering tables and functions of your own.
    ///
    /// SQL sent straight to it is stock DataFusion SQL, which lower-cases unquoted names.
    pub fn context(&self) -> &SessionContext {
        &self.ctx
    }

    pub(crate) fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }
}

#[cfg(feature = "cli")]
impl Engine {
    /// The variables given to the builder that no statement has used.
    pub(crate) fn unused_variables(&self) -> Vec<String> {
        self.variables.lock().unused()
    }

    pub(crate) fn variable_texts(&self) -> Vec<(String, String)> {
        self.variables.lock().texts()
    }

    pub(crate) fn saved_models(&self) -> Vec<String> {
        self.saved_models.lock().clone()
    }

    /// Each macro's name and definition.
    pub(crate) fn macros(&self) -> Vec<(String, String)> {
        self.macros.lock().definitions()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}
