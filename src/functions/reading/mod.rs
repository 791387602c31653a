//! The functions that read files.

mod arguments;
mod file_exists;
mod from_path;
mod names;
mod read_arff;
mod read_arrow;
mod read_avro;
mod read_csv;
mod read_delta;
mod read_file;
mod read_json;
mod read_libffm;
mod read_libsvm;
mod read_orc;
mod read_parquet;
mod read_vw;
mod sniff_csv;

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use super::support::doc::FunctionDoc;
use super::support::family::Family;
use super::support::options::Options;
use crate::monitor::Monitor;
use crate::read::{FileTable, ReaderChoice, Request};
use crate::storage::Stores;

pub static FAMILY: Family = Family { scalars: &[&file_exists::FUNCTION], ..Family::EMPTY };

pub const DOCS: &[&FunctionDoc] = &[
    &read_file::DOC,
    &read_csv::DOC,
    &sniff_csv::DOC,
    &read_parquet::DOC,
    &read_delta::DOC,
    &read_json::DOC,
    &read_libsvm::DOC,
    &read_arff::DOC,
    &read_arrow::DOC,
    &read_avro::DOC,
    &read_libffm::DOC,
    &read_orc::DOC,
    &read_vw::DOC,
];

type MakeReader = fn(&Options) -> Result<ReaderChoice>;

const READERS: &[(&FunctionDoc, MakeReader)] = &[
    (&read_arff::DOC, read_arff::reader),
    (&read_arrow::DOC, read_arrow::reader),
    (&read_avro::DOC, read_avro::reader),
    (&read_csv::DOC, read_csv::reader),
    (&read_delta::DOC, read_delta::reader),
    (&read_file::DOC, read_file::reader),
    (&read_json::DOC, read_json::reader),
    (&read_libffm::DOC, read_libffm::reader),
    (&read_libsvm::DOC, read_libsvm::reader),
    (&read_orc::DOC, read_orc::reader),
    (&read_parquet::DOC, read_parquet::reader),
    (&read_vw::DOC, read_vw::reader),
];

pub fn register(ctx: &SessionContext, monitor: &Arc<Monitor>) -> Result<()> {
    for &(doc, reader) in READERS {
        ctx.register_udtf(
            doc.name,
            Arc::new(ReadFunction { doc, reader, monitor: Arc::clone(monitor), stores: Stores::of(ctx) }),
        );
    }
    ctx.register_udtf(
        sniff_csv::DOC.name,
        Arc::new(sniff_csv::SniffCsv { monitor: Arc::clone(monitor), stores: Stores::of(ctx) }),
    );
    ctx.register_relation_planner(Arc::new(from_path::FromPath {
        monitor: Arc::clone(monitor),
        stores: Stores::of(ctx),
    }))
}

#[derive(Debug)]
struct ReadFunction {
    doc: &'static FunctionDoc,
    reader: MakeReader,
    monitor: Arc<Monitor>,
    stores: Stores,
}

impl TableFunctionImpl for ReadFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (paths, options) = arguments::paths_and_options(self.doc, args.exprs())?;
        let request =
            Request { stores: self.stores.clone(), ..request(self.doc, paths, self.reader, &options)? };
        Ok(Arc::new(FileTable::open(request, &self.monitor)?))
    }
}

fn request(doc: &FunctionDoc, paths: Vec<String>, reader: MakeReader, options: &Options) -> Result<Request> {
    let (reader, common) = (reader(options)?, arguments::common(doc, options)?);
    Ok(Request {
        function: Some(doc.name),
        paths,
        reader,
        common,
        written: options.to_json(),
        ..Request::default()
    })
}

/// The request that a client made, for a worker to read.
#[cfg(feature = "cluster")]
pub fn request_again(paths: &[String], written: &str, folder: &std::path::Path) -> Result<Request> {
    let mut again = Request { paths: paths.to_vec(), ..Request::default() };
    if !written.is_empty() {
        let unknown = || datafusion::common::internal_datafusion_err!("no reader takes {written}");
        let (name, given): (String, _) = serde_json::from_str(written).map_err(|_| unknown())?;
        let &(doc, reader) = READERS.iter().find(|(doc, _)| doc.name == name).ok_or_else(unknown)?;
        again = request(doc, again.paths, reader, &Options::new(doc, given)?)?;
    }
    Ok(Request { client_folder: Some(folder.to_owned()), ..again })
}
