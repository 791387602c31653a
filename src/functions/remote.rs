//! What a cluster needs to run these functions in another process.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{AggregateUDF, Expr, ScalarUDF};
use serde::{Deserialize, Serialize};

use super::support::aggregate::AggregateAdapter;
pub use super::support::runtime::{Runtime, named};
use super::support::scalar::ScalarAdapter;
use super::support::{fitted_table, table};
use super::synthetic_clicks::SyntheticLog;
pub use super::training::{SHARED_TRAINER, Unfinished, read_rows, write_rows};
use super::{FAMILIES, reading};
use crate::monitor::Monitor;
use crate::read::{FileTable, PortableScan};
use crate::values::is_model;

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

pub fn is_trainer(name: &str) -> bool {
    let mut aggregates = FAMILIES.iter().flat_map(|family| family.aggregates);
    aggregates.any(|function| function.doc.name == name && is_model(&(function.returns)()))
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
    Files { paths: Vec<String>, written: String, folder: PathBuf, scan: PortableScan },
    Synthetic(SyntheticLog),
}

impl PortableTable {
    pub fn of(provider: &dyn TableProvider, filters: &[Expr], session: &dyn Session) -> Result<Option<Self>> {
        let Some(files) = provider.downcast_ref::<FileTable>() else {
            return Ok(provider.downcast_ref().cloned().map(Self::Synthetic));
        };
        let Some((request, scan)) = files.portable(filters, session)? else { return Ok(None) };
        let (paths, written) = (request.paths.clone(), request.written.clone());
        Ok(Some(Self::Files { paths, written, folder: std::env::current_dir()?, scan }))
    }

    pub fn open(&self, monitor: &Arc<Monitor>) -> Result<Arc<dyn TableProvider>> {
        let (paths, written, folder, scan) = match self {
            Self::Synthetic(log) => return Ok(Arc::new(log.clone())),
            Self::Files { paths, written, folder, scan } => (paths, written, folder, scan),
        };
        let path = crate::read::shown_paths(paths);
        let fix = "every worker must see the same files under the same path, on a shared disk or in a bucket";
        match FileTable::open_again(reading::request_again(paths, written, folder)?, scan, monitor) {
            Ok(Some(table)) => Ok(Arc::new(table)),
            Ok(None) => exec_err!("a worker finds other files at '{path}' than the client does; {fix}"),
            Err(error) => exec_err!("a worker cannot read '{path}'; {fix} ({})", error.message()),
        }
    }
}
