//! The arguments of a function that takes a model, and then one vector or raw columns.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::recipe::Features;
use crate::functions::support::arguments::{Kind, is_wildcard};
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::column_list::{ColumnList, own_name};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::take_options;
use crate::functions::support::scalar::Batch;
use crate::values::{Decode, DecodedCache, Model, is_vector};

/// Binds the call. A vector is bound as an empty column list. `check` reads the options.
pub fn bind(mut call: Call, check: fn(&Options) -> Result<()>) -> Result<Vec<Expr>> {
    call.check_types(&[Kind::AnyModel])?;
    let is_one_vector = match &call.args[..] {
        [_, first, rest @ ..] if !is_wildcard(first) && rest.len() <= 1 => {
            let data_type = call.type_of(first)?;
            let is_unnamed_null = data_type.is_null() && own_name(first).is_none();
            let is_options = |last: &Expr| !is_wildcard(last) && last.column_refs().is_empty();
            (is_vector(&data_type) || is_unnamed_null) && rest.iter().all(is_options)
        }
        _ => false,
    };
    if !is_one_vector {
        let list = ColumnList::parse_with_vectors(&call, 1)?;
        check(&list.options)?;
        return list.into_arguments();
    }
    let (bound, doc) = (take_options(&mut call)?, call.doc);
    check(&bound.options(doc)?)?;
    let mut args = call.expect(&[Kind::AnyModel, Kind::Vector], 2)?;
    args.push(bound.into_argument()?);
    Ok(args)
}

/// Calls `compute` with each model and its rows' features.
pub fn by_model(
    batch: &Batch,
    returns: &DataType,
    compute: impl Fn(&Model, Features) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    by_model_in(batch, &batch.runtime.models, returns, compute)
}

/// The same for the models of any cache.
pub fn by_model_in<M: Decode>(
    batch: &Batch,
    models: &DecodedCache<M>,
    returns: &DataType,
    compute: impl Fn(&M, Features) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let (bound, arrays) = batch.column_list(1)?;
    let arrays = if arrays.is_empty() { vec![batch.argument(1)?] } else { arrays };
    by_fitted(batch, models, &arrays, returns, |model, arrays, rows| match bound.columns.is_empty() {
        true => compute(model, Features::Vectors(&arrays[0])),
        false => compute(model, Features::Columns { names: bound.name_index(), arrays, rows }),
    })
}
