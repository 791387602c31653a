//! The functions that read files.

mod arguments;
mod file_exists;
mod from_path;
mod read_csv;
mod read_json;
mod read_libsvm;
mod read_parquet;
mod sniff_csv;

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use super::support::doc::FunctionDoc;
use super::support::family::Family;
use super::support::options::Options;
use crate::monitor::Monitor;
use crate::read::{FileTable, Reader, Request};

pub static FAMILY: Family = Family { scalars: &[&file_exists::FUNCTION], ..Family::EMPTY };

pub const DOCS: &[&FunctionDoc] =
    &[&read_csv::DOC, &sniff_csv::DOC, &read_parquet::DOC, &read_json::DOC, &read_libsvm::DOC];

pub fn register(ctx: &SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    let add = |doc: &'static FunctionDoc, reader| {
        ctx.register_udtf(doc.name, Arc::new(ReadFunction { doc, reader, monitor: Arc::clone(monitor) }));
    };
    add(&read_csv::DOC, read_csv::reader);
    add(&read_json::DOC, read_json::reader);
    add(&read_libsvm::DOC, read_libsvm::reader);
    add(&read_parquet::DOC, read_parquet::reader);
    ctx.register_udtf(sniff_csv::DOC.name, Arc::new(sniff_csv::SniffCsv { monitor: Arc::clone(monitor) }));
    ctx.register_relation_planner(Arc::new(from_path::FromPath { monitor: Arc::clone(monitor) }))
}

#[derive(Debug)]
struct ReadFunction {
    doc: &'static FunctionDoc,
    reader: fn(&Options) -> Result<Reader>,
    monitor: Arc<Monitor>,
}

impl TableFunctionImpl for ReadFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (path, options) = arguments::path_and_options(self.doc, args.exprs())?;
        let request =
            Request { path, reader: Some((self.reader)(&options)?), common: arguments::common(&options)? };
        Ok(Arc::new(FileTable::open(request, &self.monitor)?))
    }
}
