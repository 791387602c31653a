//! A trainer's options, which may come from columns as long as each group has one value.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Scalar};
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::Expr;

use super::arguments::is_wildcard;
use super::binding::{Bound, Call, constant};
use super::options::{Options, Setting};
use crate::values::{Payloads, is_fitted};

/// Takes the options off a call that has more than `required` arguments. Constants are checked now, by
/// `validate`, and are bound. Any others are given back, to be passed before what is bound.
pub fn take_varying_options(
    call: &mut Call,
    required: usize,
    validate: impl Fn(&Options) -> Result<()>,
) -> Result<(Bound, Option<Expr>)> {
    let last = call.args.get(required..).and_then(<[Expr]>::last).filter(|last| !is_wildcard(last));
    let Some((last, DataType::Struct(fields))) = last.zip(last.map(|last| call.type_of(last)).transpose()?)
    else {
        return Ok((Bound::default(), None));
    };
    if is_fitted(&DataType::Struct(fields.clone())) {
        return plan_err!("a model cannot be the last argument; pass it as {{start_from: model}}");
    }
    let has_model = fields.iter().any(|field| is_fitted(field.data_type()));
    match constant(last)? {
        Some(Setting::Struct(options)) if !has_model => {
            validate(&Options::new(call.doc, options.clone())?)?;
            call.args.pop();
            Ok((Bound { options, ..Bound::default() }, None))
        }
        _ => {
            Options::new(
                call.doc,
                fields.iter().map(|field| (field.name().clone(), Setting::Null)).collect(),
            )?;
            Ok((Bound::default(), call.args.pop()))
        }
    }
}

/// What was bound, with the options of one batch of a group added.
pub fn read_varying_options(bound: &ArrayRef, varying: Option<&ArrayRef>) -> Result<Bound> {
    let mut bound = Bound::read(Some(bound))?;
    if let Some(varying) = varying.map(|varying| varying.as_struct()) {
        for (field, column) in varying.fields().iter().zip(varying.columns()) {
            let value = Setting::from_array(column, 0)?;
            if let Some(row) = first_change(column)? {
                return refuse_change(field.name(), &value, &Setting::from_array(column, row)?);
            }
            bound.options.push((field.name().clone(), value));
        }
    }
    Ok(bound)
}

pub fn refuse_change<T>(key: &str, one: &dyn std::fmt::Display, other: &dyn std::fmt::Display) -> Result<T> {
    exec_err!(
        "option '{key}' is both {one} and {other} within one group; GROUP BY the column that it comes from"
    )
}

/// The first row that differs from row 0.
fn first_change(column: &ArrayRef) -> Result<Option<usize>> {
    if is_fitted(column.data_type()) {
        let payloads = Payloads::new(column)?;
        let differs = |row: usize| {
            payloads.address(row) != payloads.address(row - 1) && payloads.get(row) != payloads.get(0)
        };
        return Ok((1..column.len()).find(|&row| differs(row)));
    }
    if column.data_type().is_nested() || column.data_type().is_null() {
        return Ok(None);
    }
    Ok(distinct(column, &Scalar::new(column.slice(0, 1)))?.values().set_indices().next())
}
