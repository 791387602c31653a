use std::sync::Arc;

use ctrsql_learn::random::{absorb, mix, unit};
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::column::{FeatureColumn, feature_list, role};
use crate::functions::support::binding::Call;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::Role;

static DOC: FunctionDoc = FunctionDoc {
    name: "stable_random",
    section: Section::Features,
    syntax: "stable_random(cols [, options])",
    description: "A uniform number in [0, 1) for splits, samples and folds. It depends only on the values, in the \
        order listed, and on the seed: not on the columns' names or types, the row order, the threads or the release. \
        Equal rows get equal numbers.",
    options: &[option("seed", "0", "another seed gives independent numbers"), INCLUDE, EXCLUDE],
    example: "SELECT id, stable_random(id, {seed: 42}) < 0.7 AS is_train\nFROM (VALUES (1), (2), (3)) AS t(id);",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: || DataType::Float64, run };

fn seed(options: &Options) -> Result<u64> {
    Ok(options.or_default().integer("seed", i64::MIN..=i64::MAX)?.cast_unsigned())
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let list = feature_list(&call, 0)?;
    seed(&list.options)?;
    list.into_arguments()
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(0)?;
    let mut states = vec![mix(seed(&bound.options(&DOC)?)?); batch.rows];
    for (column, array) in bound.columns.iter().zip(&arrays) {
        let role = role(column, array.data_type(), Role::Category);
        let FeatureColumn { items, texts, .. } = FeatureColumn::new(&column.name, array, role)?;
        let text = |item: usize| texts.as_ref().map(|texts| texts.get(item).bytes());
        for (row, state) in states.iter_mut().enumerate() {
            *state = items.of_row(row).fold(*state, |state, item| absorb(state, text(item)));
            // Closing each column keeps ('a', NULL) apart from (NULL, 'a').
            *state = absorb(*state, None);
        }
    }
    Ok(Arc::new(Float64Array::from_iter_values(states.into_iter().map(unit))))
}
