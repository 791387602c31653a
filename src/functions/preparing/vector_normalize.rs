use ctrsql_learn::prepare::scale::{Norm, normalize};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use super::applying::map_vectors;
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Layout, Recipe, Vectors, WrittenLayout, vector_type};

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

pub const NORMS: &[(&str, Norm)] = &[("l2", Norm::L2), ("l1", Norm::L1), ("max", Norm::Max)];

fn norm(options: &Options) -> Result<Norm> {
    options.or_default().choice("norm", NORMS)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let norm = norm(&batch.bound()?.options(&DOC)?)?;
    let layout = |input: &Layout| {
        let (step, fitted) = (DOC.name.to_owned(), format!("{norm:?}").to_lowercase());
        let recipe = Recipe::Prepared { step, fitted, input: Box::new(input.clone()), added: Vec::new() };
        Layout::new(input.size, recipe).into()
    };
    apply(&Vectors::new(&batch.argument(0)?)?, norm, layout)
}

pub fn apply(given: &Vectors, norm: Norm, layout: impl Fn(&Layout) -> WrittenLayout) -> Result<ArrayRef> {
    map_vectors(given, layout, |vector, entries| {
        vector.check_complete(&given.layouts()[vector.layout])?;
        entries.extend(vector.entries());
        normalize(entries, norm);
        Ok(())
    })
}
