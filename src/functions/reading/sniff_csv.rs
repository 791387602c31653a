//! `sniff_csv`: what `read_csv` detects.

use std::sync::Arc;

use datafusion::catalog::{MemTable, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::Result;

use super::{arguments, read_csv};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::monitor::Monitor;
use crate::read;
use crate::storage::Stores;

pub const DOC: FunctionDoc = FunctionDoc {
    name: "sniff_csv",
    section: Section::Reading,
    syntax: "sniff_csv(path [, options])",
    description: "What `read_csv` detects, given the same arguments, as a row for each file: `filename`, \
        `compression`, `encoding`, `delimiter` (NULL for one column), `quote`, `escape`, `trim`, `skip` and \
        `header`, then what holds for all the files: `decimal`, `names`, `types` and `warnings`.",
    options: read_csv::DOC.options,
    example: "SELECT delimiter, skip, header, decimal, names, types FROM sniff_csv('data/examples/report.csv');",
};

#[derive(Debug)]
pub struct SniffCsv {
    pub monitor: Arc<Monitor>,
    pub stores: Stores,
}

impl TableFunctionImpl for SniffCsv {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (paths, options) = arguments::paths_and_options(&DOC, args.exprs())?;
        let found = read::sniff_csv(
            paths,
            self.stores.clone(),
            read_csv::csv_options(DOC.name, &options)?,
            arguments::common(&DOC, &options)?,
            &self.monitor.watch(),
        )?;
        Ok(Arc::new(MemTable::try_new(found.schema(), vec![vec![found]])?))
    }
}
