//! A trainer's arguments: features, label, an optional weight, and options that may come from columns.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;

use super::label_leak::label_column;
use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::{BoundColumn, Call};
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::Options;
pub use crate::functions::support::varying_options::refuse_change;
use crate::functions::support::varying_options::{read_varying_options, take_varying_options};

/// Binds a trainer's call. Options that are constants are checked now, by `validate`.
pub fn bind(mut call: Call, validate: impl Fn(&Options) -> Result<()>) -> Result<Vec<Expr>> {
    let (mut bound, varying) = take_varying_options(&mut call, 2, validate)?;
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
        let mut bound = read_varying_options(self.bound, self.varying)?;
        Ok((bound.options(doc)?, bound.columns.pop().map(|column| column.name)))
    }
}
