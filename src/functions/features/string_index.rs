use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::Expr;

use super::assemble::ABSENT;
use super::column::FeatureColumn;
use super::encoded::ranks;
use crate::functions::support::arguments::{Kind, describe, list_item, plain};
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::column_list::{ColumnList, find_name};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::Encoder;

static DOC: FunctionDoc = FunctionDoc {
    name: "string_index",
    section: Section::Features,
    syntax: "string_index(encoder, col)",
    description: "The rank of a level within its column, from 0 for the most frequent, as Spark's StringIndexer gives \
        it. A level that `one_hot` would give no feature is NULL. Name an expression after the encoder's column: \
        `{colour: 'black'}`.",
    options: &[],
    example: "CREATE TABLE pets AS SELECT * FROM (VALUES ('black'), ('tabby'), ('black')) AS t(colour);\n\
        CREATE TABLE fitted AS SELECT one_hot_fit(colour) AS encoder FROM pets;\n\
        SELECT DISTINCT colour, string_index(encoder, colour) AS rank FROM pets, fitted ORDER BY rank;",
};

pub static FUNCTION: ScalarFunction = ScalarFunction { doc: &DOC, bind, returns: || DataType::Int64, run };

fn bind(call: Call) -> Result<Vec<Expr>> {
    call.check_types(&[Kind::Encoder])?;
    let list = ColumnList::parse(&call, 1)?;
    match &list.columns[..] {
        [column] if list_item(&column.data_type).is_some() => {
            plan_err!("column {} is a list; unnest it first", column.name)
        }
        [column] if plain(&column.data_type).is_nested() => {
            plan_err!("column {} is {}; pass one of its values", column.name, describe(&column.data_type))
        }
        [_] => list.into_arguments(),
        several => plan_err!("takes one column, not {}; call it once for each", several.len()),
    }
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(1)?;
    let [wanted] = &bound.columns[..] else { return exec_err!("takes one column") };
    by_fitted(batch, &batch.runtime.encoders, &arrays, &DataType::Int64, |encoder: &Encoder, arrays, rows| {
        let names = encoder.spec.columns.iter().map(|(name, _)| name.as_str());
        let Some(position) = find_name(names.clone(), &wanted.name)? else {
            let names = names.collect::<Vec<_>>().join(", ");
            return exec_err!("the encoder has no column {}; use one of its columns: {names}", wanted.name);
        };
        let group = &encoder.groups[position];
        if group.is_value {
            return exec_err!(
                "the encoder holds {} as a value, which has no levels; fit it with {{numbers: 'category'}}",
                group.name
            );
        }
        let column = FeatureColumn::new(&group.name, &arrays[0], encoder.spec.columns[position].1)?;
        let ranks = ranks(encoder, group, &column, 0)?;
        let rank = |row: usize| {
            column.items.of_row(row).map(|item| ranks[item]).find(|&rank| rank != ABSENT).map(i64::from)
        };
        Ok(Arc::new((0..rows).map(rank).collect::<Int64Array>()))
    })
}
