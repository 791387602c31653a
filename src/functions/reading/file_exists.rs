use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use datafusion::logical_expr::Expr;

use crate::functions::support::arguments::{Kind, spell};
use crate::functions::support::binding::{Call, constant};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::storage::{ObjectPath, local_path, redacted};

static DOC: FunctionDoc = FunctionDoc {
    name: "file_exists",
    section: Section::Reading,
    syntax: "file_exists(path)",
    description: "Whether a file or folder is there, locally or at a URL, so that a script can tell its first run from a later one. \
        The path is a constant, and is taken literally, as `COPY` takes it.",
    options: &[],
    example: "SELECT file_exists('data/avazu_sample.csv') AS sample, file_exists('data/absent.csv') AS absent;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: || DataType::Boolean, run };

/// Only a constant, so that rows of data cannot ask about files.
fn bind(call: Call) -> Result<Vec<Expr>> {
    let args = call.expect(&[Kind::Text("path")], 1)?;
    match constant(&args[0])? {
        Some(_) => Ok(args),
        None => {
            plan_err!("the path must be a constant, not {}; put it in a variable with SET", spell(&args[0]))
        }
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let paths = cast(&batch.argument(0)?, &DataType::Utf8)?;
    let exists = |path: &str| {
        let found = match ObjectPath::parse(path, &batch.runtime.stores) {
            Some(path) => path.and_then(|path| path.exists()),
            None => local_path(path).and_then(std::fs::exists),
        };
        found.map_err(|error| exec_datafusion_err!("cannot look for '{}': {error}", redacted(path)))
    };
    let found = paths.as_string::<i32>().iter().map(|path| path.map(exists).transpose());
    Ok(Arc::new(found.collect::<Result<BooleanArray>>()?))
}
