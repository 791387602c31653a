use std::ops::Range;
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

/// Each hash of a row waits for the one before, so this many rows take turns.
const INTERLEAVED_ROWS: usize = 8;
/// Lists are taken so many rows at a time, so that the texts of their items stay in the cache.
const NESTED_ROWS: usize = 256;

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
        let step = if array.data_type().is_nested() { NESTED_ROWS } else { batch.rows.max(1) };
        for (part, states) in states.chunks_mut(step).enumerate() {
            absorb_items(
                &FeatureColumn::new(&column.name, &array.slice(part * step, states.len()), role)?,
                states,
            );
        }
        // Closing each column keeps ('a', NULL) apart from (NULL, 'a').
        states.iter_mut().for_each(|state| *state = absorb(*state, None));
    }
    Ok(Arc::new(Float64Array::from_iter_values(states.into_iter().map(unit))))
}

/// Folds each row's items into its state.
fn absorb_items(FeatureColumn { items, texts, .. }: &FeatureColumn, states: &mut [u64]) {
    let (last_row, text) =
        (states.len() - 1, |item: usize| texts.as_ref().map(|texts| texts.get(item).bytes()));
    for (group, states) in states.chunks_mut(INTERLEAVED_ROWS).enumerate() {
        let spans: [_; INTERLEAVED_ROWS] =
            std::array::from_fn(|row| items.span((group * INTERLEAVED_ROWS + row).min(last_row)));
        for position in 0..spans.iter().map(Range::len).max().unwrap_or(0) {
            for (state, span) in states.iter_mut().zip(&spans) {
                let item = span.start + position;
                if item < span.end && items.is_present(item) {
                    *state = absorb(*state, text(item));
                }
            }
        }
    }
}
