//! A trainer's arguments: features, label, an optional weight, and options that may come from columns.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Scalar};
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::Expr;

use super::label_leak::label_column;
use crate::functions::support::arguments::{Kind, is_wildcard};
use crate::functions::support::binding::{Bound, BoundColumn, Call, constant};
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::{Options, Setting};
use crate::values::{Payloads, is_fitted};

/// Binds a trainer's call. Options that are constants are checked now, by `validate`.
pub fn bind(mut call: Call, validate: impl Fn(&Options) -> Result<()>) -> Result<Vec<Expr>> {
    let mut bound = Bound::default();
    let mut varying = None;
    if let [_, _, .., last] = &call.args[..]
        && !is_wildcard(last)
        && let DataType::Struct(fields) = call.type_of(last)?
    {
        if is_fitted(&DataType::Struct(fields.clone())) {
            return plan_err!("a model cannot be the last argument; pass it as {{start_from: model}}");
        }
        let has_model = fields.iter().any(|field| is_fitted(field.data_type()));
        match constant(last)? {
            Some(Setting::Struct(given)) if !has_model => {
                validate(&Options::new(call.doc, given.clone())?)?;
                bound.options = given;
                call.args.pop();
            }
            _ => {
                Options::new(
                    call.doc,
                    fields.iter().map(|field| (field.name().clone(), Setting::Null)).collect(),
                )?;
                varying = call.args.pop();
            }
        }
    }
    let mut args = call.expect(&[Kind::Vector, Kind::Label, Kind::Number("weight")], 2)?;
    bound.columns.extend(label_column(&args[1])?.map(|name| BoundColumn { name, as_category: false }));
    args.extend(varying);
    args.push(bound.into_argument()?);
    Ok(args)
}

/// One batch of a bound call.
pub struct TrainerArguments<'a> {
    pub features: &'a ArrayRef,
    pub labels: &'a ArrayRef,
    pub weights: Option<&'a ArrayRef>,
    varying: Option<&'a ArrayRef>,
    bound: &'a ArrayRef,
}

impl<'a> TrainerArguments<'a> {
    pub fn new(args: &'a [ArrayRef]) -> Result<Self> {
        let [features, labels, rest @ .., bound] = args else { return exec_err!("an argument is missing") };
        let varying = rest.last().filter(|last| last.as_struct_opt().is_some());
        let weights = rest.first().filter(|first| first.as_struct_opt().is_none());
        Ok(Self { features, labels, weights, varying, bound })
    }

    pub fn has_varying_options(&self) -> bool {
        self.varying.is_some()
    }

    /// The options, and the name of the label's column where it has one.
    pub fn read(&self, doc: &'static FunctionDoc) -> Result<(Options, Option<String>)> {
        let mut bound = Bound::read(Some(self.bound))?;
        if let Some(varying) = self.varying.map(|varying| varying.as_struct()) {
            for (field, column) in varying.fields().iter().zip(varying.columns()) {
                let value = Setting::from_array(column, 0)?;
                if let Some(row) = first_change(column)? {
                    return refuse_change(field.name(), &value, &Setting::from_array(column, row)?);
                }
                bound.options.push((field.name().clone(), value));
            }
        }
        Ok((bound.options(doc)?, bound.columns.pop().map(|column| column.name)))
    }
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
