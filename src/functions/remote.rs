//! What a cluster needs to run these functions in another process.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use serde::{Deserialize, Serialize};

use super::support::aggregate::AggregateAdapter;
pub use super::support::runtime::{Runtime, named};
use super::support::scalar::ScalarAdapter;
use super::support::{fitted_table, table};
use super::synthetic_clicks::SyntheticLog;
pub use super::training::{SHARED_TRAINER, Unfinished, is_trainer, read_rows, write_rows};
use super::{FAMILIES, reading};
use crate::monitor::Monitor;
use crate::read::FileTable;

pub fn scalar(name: &str, runtime: &Arc<Runtime>) -> Option<ScalarUDF> {
    let function =
        FAMILIES.iter().flat_map(|family| family.scalars).find(|function| function.doc.name == name)?;
    Some(ScalarAdapter::new(function, runtime).into())
}

pub fn aggregate(name: &str, runtime: &Arc<Runtime>) -> Option<AggregateUDF> {
    let function =
        FAMILIES.iter().flat_map(|family| family.aggregates).find(|function| function.doc.name == name)?;
    Some(AggregateAdapter::new(function, runtime).into())
}

/// `None` for a function that is not ours.
pub fn runtime_of(function: &dyn Any) -> Option<&Runtime> {
    let scalar = function.downcast_ref::<ScalarAdapter>().map(|scalar| &*scalar.runtime);
    scalar.or_else(|| Some(&*function.downcast_ref::<AggregateAdapter>()?.query.runtime))
}

/// Where a table's rows come from.
pub enum Origin {
    /// The named table function, which reads another table.
    TableFunction(&'static str),
    /// A function that lists what a model or encoder holds.
    Fitted,
    Other,
}

pub fn origin(provider: &dyn TableProvider) -> Origin {
    match provider.downcast_ref::<table::Table>() {
        Some(computed) => Origin::TableFunction(computed.name),
        None if provider.is::<fitted_table::Table>() => Origin::Fitted,
        None => Origin::Other,
    }
}

/// A table that any process can open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum PortableTable {
    Files { paths: Vec<String>, written: String, folder: PathBuf, digest: u64 },
    Synthetic(SyntheticLog),
}

impl PortableTable {
    pub fn of(provider: &dyn TableProvider) -> Result<Option<Self>> {
        let Some(files) = provider.downcast_ref::<FileTable>() else {
            return Ok(provider.downcast_ref().cloned().map(Self::Synthetic));
        };
        let Some((request, digest)) = files.identity()? else { return Ok(None) };
        let (paths, written) = (request.paths.clone(), request.written.clone());
        Ok(Some(Self::Files { paths, written, folder: std::env::current_dir()?, digest }))
    }

    pub fn open(&self, monitor: &Arc<Monitor>) -> Result<Arc<dyn TableProvider>> {
        let (paths, written, folder, digest) = match self {
            Self::Synthetic(log) => return Ok(Arc::new(log.clone())),
            Self::Files { paths, written, folder, digest } => (paths, written, folder, *digest),
        };
        let path = crate::read::shown_paths(paths);
        let fix = "every worker must see the same files under the same path, on a shared disk or in a bucket";
        let table = match FileTable::open(reading::request_again(paths, written, folder)?, monitor) {
            Ok(table) => table,
            Err(error) => return exec_err!("a worker cannot read '{path}'; {fix} ({})", error.message()),
        };
        if table.identity()?.map(|(_, digest)| digest) != Some(digest) {
            return exec_err!("a worker finds other files at '{path}' than the client does; {fix}");
        }
        Ok(Arc::new(table))
    }
}
