use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use super::assemble::{IndexColumn, assemble};
use super::column::FeatureColumn;
use super::cross::{self, Spelling};
use super::encoded::ranks;
use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::column_indices;
use crate::functions::support::column_list::{ColumnList, EXCLUDE, INCLUDE, find_name};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::{Encoder, Group, vector_type};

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
    ColumnList::parse(&call, 1)?.into_arguments()
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(1)?;
    let names = bound.columns.iter().map(|column| column.name.as_str());
    by_fitted(batch, &batch.runtime.encoders, &arrays, &vector_type(), |encoder: &Encoder, arrays, rows| {
        let mut columns = Vec::new();
        for (name, role) in &encoder.spec.columns {
            let Some(place) = find_name(names.clone(), name)? else {
                return exec_err!("the encoder needs column {name}, which is not in the column list; add it");
            };
            columns.push(FeatureColumn::new(name, &arrays[place], *role)?);
        }
        let indices = |group: &Group| {
            cross::with_group(&columns, &group.parts, rows, Spelling::Levels, |column| {
                Ok(IndexColumn::new(column, ranks(encoder, group, column, group.first_index)?))
            })
        };
        let indices = encoder.groups.iter().map(indices).collect::<Result<Vec<_>>>()?;
        let names = encoder.spec.columns.iter().map(|(name, _)| name.as_str());
        column_indices::record(
            encoder.layout.size,
            rows,
            names.zip(indices.iter().map(IndexColumn::indices)),
        );
        assemble(&indices, rows, (&encoder.layout).into())
    })
}
