//! Options that follow a fixed number of arguments, and must be constants.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::Expr;

use super::arguments::{Kind, is_wildcard, spell};
use super::binding::{Bound, Call, constant};
use super::doc::FunctionDoc;
use super::options::{Options, Setting};
use crate::values::{is_fitted, is_vector};

/// Takes the options off the end of a call, where it has them.
pub fn take_options(call: &mut Call) -> Result<Bound> {
    let [_, .., last] = &call.args[..] else { return Ok(Bound::default()) };
    let is_options =
        |found: DataType| matches!(found, DataType::Struct(_)) && !is_vector(&found) && !is_fitted(&found);
    if is_wildcard(last) || !is_options(call.type_of(last)?) {
        return Ok(Bound::default());
    }
    let Some(Setting::Struct(options)) = constant(last)? else {
        return plan_err!(
            "the options must be constants, not {}; write their values in the call",
            spell(last)
        );
    };
    call.args.pop();
    Ok(Bound { options, ..Bound::default() })
}

/// Binds a call of `kinds`, of which `required` must be given, and then options that `parse` accepts.
pub fn bind_with_options<T>(
    mut call: Call,
    kinds: &[Kind],
    required: usize,
    parse: fn(&Options) -> Result<T>,
) -> Result<Vec<Expr>> {
    let (bound, doc) = (take_options(&mut call)?, call.doc);
    let mut args = call.expect(kinds, required)?;
    parse(&bound.options(doc)?)?;
    args.push(bound.into_argument()?);
    Ok(args)
}

/// The options in the last of an aggregate's bound arguments.
pub fn bound_options(args: &[ArrayRef], doc: &'static FunctionDoc) -> Result<Options> {
    Bound::read(args.last().map(|last| &**last))?.options(doc)
}
