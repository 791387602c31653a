use ctrsql_learn::prepare::scale::{Norm, normalize};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, Recipe, VectorBuilder, Vectors, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "vector_normalize",
    section: Section::Preparing,
    syntax: "vector_normalize(features [, options])",
    description: "The vector over its own length, as by Spark's Normalizer. A vector of zeros stays as it is.",
    options: &[option("norm", "'l2'", "the length: `'l2'`, `'l1'` or `'max'`")],
    example: "SELECT vector_normalize(vector({a: 3, b: 4})) AS unit;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction {
    doc: &DOC,
    bind: |call| bind_with_options(call, &[Kind::Vector], 1, norm),
    returns: vector_type,
    run,
};

fn norm(options: &Options) -> Result<Norm> {
    Ok(options.choice("norm", &[("l2", Norm::L2), ("l1", Norm::L1), ("max", Norm::Max)])?.unwrap_or(Norm::L2))
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let norm = norm(&batch.column_list(1)?.0.options(&DOC)?)?;
    let given = Vectors::new(&batch.argument(0)?)?;
    let (mut vectors, mut entries) = (VectorBuilder::with_capacity(batch.rows, 0), Vec::new());
    for input in given.layouts() {
        let (step, input) = (DOC.name.to_owned(), Box::new(Layout::clone(input)));
        let (size, fitted) = (input.size, format!("{norm:?}").to_lowercase());
        vectors.add_layout(Layout::new(size, Recipe::Prepared { step, fitted, input, added: Vec::new() }));
    }
    for vector in given.iter() {
        let Some(vector) = vector else {
            vectors.push_null();
            continue;
        };
        vector.check_complete(&given.layouts()[vector.layout])?;
        entries.clear();
        entries.extend(vector.entries());
        normalize(&mut entries, norm);
        vectors.reuse_layout(vector.layout);
        vectors.push_entries(&mut entries);
    }
    vectors.finish()
}
