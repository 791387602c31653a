//! Scripts, variables, name resolution, cached tables and the scorer.

mod assertion;
mod builder;
mod cache;
mod copy;
pub(crate) mod failure;
pub(crate) mod limits;
mod macros;
mod memory;
pub(crate) mod models;
mod modify;
pub(crate) mod names;
pub(crate) mod script;
mod statement;
mod syntax;
mod tables;
mod variables;
mod views;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use parking_lot::Mutex;

use crate::monitor::Monitor;
pub use builder::EngineBuilder;
#[cfg(feature = "cli")]
pub(crate) use {
    builder::{MAX_THREADS, default_threads},
    failure::Failure,
    limits::STACK_BYTES,
    memory::MIN_MEMORY_LIMIT,
    names::{same_name, suggestion},
    script::{Piece, is_complete, offset_of, tokenize},
    syntax::quoted,
    variables::check_variable_name,
};
#[cfg(feature = "cluster")]
pub(crate) use {
    cache::{CachedTable, Elsewhere, Part, compact, conform, decode_column, encode_column},
    failure::message as user_message,
    memory::{Pool, default_limit},
    models::{held_value, only_value, replace},
};
pub(crate) use {limits::guarded, script::Script, statement::Outcome};

/// A DataFusion context with the ctrsql functions, and what a stock context lacks: scripts,
/// variables, macros, names in any letter case, safe replacement and a memory limit.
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
    ctx: SessionContext,
    monitor: Arc<Monitor>,
    cache: Arc<cache::Cache>,
    variables: Mutex<variables::Variables>,
    macros: Mutex<macros::Macros>,
    views: Mutex<views::Views>,
}

impl Engine {
    /// An engine with the default settings.
    pub fn new() -> Result<Self> {
        Self::builder().build()
    }

    /// The settings of a new engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// The context underneath, for registering tables and functions of your own.
    ///
    /// SQL sent straight to it is stock DataFusion SQL, which lower-cases unquoted names.
    pub fn context(&self) -> &SessionContext {
        &self.ctx
    }

    pub(crate) fn monitor(&self) -> &Arc<Monitor> {
        &self.monitor
    }

    /// Runs the statements in `sql`, and returns the rows of the last.
    ///
    /// A statement that is not a query, such as `CREATE`, `INSERT` or `COPY`, returns no batches.
    /// The first failure stops the script; the error's `message()` is the text to show a user.
    pub async fn query(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for (place, piece) in Script::new(sql).enumerate() {
            let run = async {
                match self.run(&piece).await? {
                    Outcome::Rows(rows) | Outcome::Plan(rows) => rows.try_collect().await,
                    Outcome::Changed(_) | Outcome::Done => Ok(Vec::new()),
                }
            };
            batches = guarded(run).await.map_err(|error| piece.blame(&error, (place > 0).then_some(sql)))?;
        }
        Ok(batches)
    }
}

#[cfg(feature = "cli")]
impl Engine {
    /// The variables given to the builder that no statement has used.
    pub(crate) fn unused_variables(&self) -> Vec<String> {
        self.variables.lock().unused()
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
