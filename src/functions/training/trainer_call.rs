//! A trainer's arguments: features, label, an optional weight, and options that may come from columns.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::Expr;

use super::label_leak::label_column;
use super::settings::has_many_classes;
use crate::functions::support::arguments::{Kind, is_text, is_wildcard, spell};
use crate::functions::support::binding::{BoundColumn, Call};
use crate::functions::support::doc::FunctionDoc;
use crate::functions::support::options::Options;
pub use crate::functions::support::varying_options::refuse_change;
use crate::functions::support::varying_options::{read_varying_options, take_varying_options};

/// Binds a trainer's call. Options that are constants are checked now, by `validate`.
pub fn bind(mut call: Call, validate: impl Fn(&Options) -> Result<()>) -> Result<Vec<Expr>> {
    let (mut bound, varying) = take_varying_options(&mut call, 2, validate)?;
    let takes_classes = match varying.as_ref().map(|options| call.type_of(options)).transpose()? {
        // The task is not known until the rows come.
        Some(DataType::Struct(fields)) => {
            fields.iter().any(|field| field.name().eq_ignore_ascii_case("task"))
        }
        _ => has_many_classes(&bound.options(call.doc)?)?,
    };
    let label_kind = if takes_classes { Kind::Class } else { Kind::Label };
    if let (Kind::Label, Some(label)) = (label_kind, call.args.get(1))
        && call.doc.options.iter().any(|option| option.name == "task")
        && !is_wildcard(label)
        && is_text(&call.type_of(label)?)
    {
        return plan_err!(
            "the label {0} is text; compare it with the text that means a click, as in {0} = 'yes', or for many \
             classes use the option {{task: 'multiclass'}} or {{task: 'one_vs_rest'}}",
            spell(label)
        );
    }
    let mut args = call.expect(&[Kind::Vector, label_kind, Kind::Number("weight")], 2)?;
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
