use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use super::assemble::{IndexColumn, assemble};
use super::column::FeatureColumn;
use super::cross::{self, Spelling};
use super::encoded::ranks;
use super::expressions;
use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::column_indices;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Encoder, Group, Sources, vector_type};

static DOC: FunctionDoc = FunctionDoc {
    name: "one_hot",
    section: Section::Features,
    syntax: "one_hot(encoder, cols [, options])",
    description: "Encodes columns as a vector with one index for each of the encoder's levels. Columns are matched \
        by name, in any order and letter case, and extra ones are ignored, so `*` will do.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE pets AS SELECT * FROM (VALUES ('mouse', 'black'), ('cat', 'tabby'), ('bear', 'black')) AS t(animal, colour);\n\
        CREATE TABLE fitted AS SELECT one_hot_fit(*) AS encoder FROM pets;\n\
        SELECT animal, one_hot(encoder, *) AS features FROM pets, fitted ORDER BY animal;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: vector_type, run };

fn bind(call: Call) -> Result<Vec<Expr>> {
    call.check_types(&[Kind::Encoder])?;
    expressions::record(&call, ColumnList::parse_flat(&call, 1)?, |_| false)
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, mut arguments) = batch.column_list(1)?;
    arguments.extend(batch.arguments_from(1 + bound.columns.len())?);
    by_fitted(
        batch,
        &batch.runtime.encoders,
        &arguments,
        &vector_type(),
        |encoder: &Encoder, arguments, rows| {
            let (arrays, fitted) = arguments.split_at(bound.columns.len());
            let (mut given, mut sources) =
                (expressions::sources(&bound, &expressions::checksums(fitted)?), Sources::default());
            let column = |name: &str| {
                let Some(position) = bound.name_index().find(name)? else {
                    return exec_err!(
                        "the encoder needs column {name}, which is not in the column list; add it"
                    );
                };
                let expression = given.expressions.remove(&bound.columns[position].name);
                sources.expressions.extend(expression.map(|expression| (name.to_owned(), expression)));
                Ok(Arc::clone(&arrays[position]))
            };
            let indices = encode(encoder, column, rows)?;
            let names = encoder.spec.columns.iter().map(|(name, _)| name.as_str());
            column_indices::record(
                encoder.layout.size,
                rows,
                names.zip(indices.iter().map(IndexColumn::indices)),
            );
            assemble(&indices, rows, encoder.layout.clone().with_sources(sources).into())
        },
    )
}

/// The indices of each of the encoder's groups. `column` gives a column by its name.
pub fn encode(
    encoder: &Encoder,
    mut column: impl FnMut(&str) -> Result<ArrayRef>,
    rows: usize,
) -> Result<Vec<IndexColumn>> {
    let columns =
        encoder.spec.columns.iter().map(|(name, role)| FeatureColumn::new(name, &column(name)?, *role));
    let columns: Vec<_> = columns.collect::<Result<_>>()?;
    let indices = |group: &Group| {
        cross::with_group(&columns, &group.parts, rows, Spelling::Levels, |column| {
            Ok(IndexColumn::new(column, ranks(encoder, group, column, group.first_index)?))
        })
    };
    encoder.groups.iter().map(indices).collect()
}
