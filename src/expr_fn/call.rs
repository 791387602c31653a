//! Adds a weight and options to a call.

use datafusion::common::{Result, plan_err};
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::{Expr, lit};

use crate::functions::{FunctionDoc, docs, struct_entries};

/// Adds the optional arguments to a call from this module, as DataFusion's `ExprFunctionExt` adds a filter.
pub trait CallExt {
    /// How many rows each row stands for.
    fn weight(self, weight: Expr) -> CallBuilder;

    /// One entry of the options struct. A list is `make_array(..)`, and a struct is `named_struct(..)`.
    fn option(self, key: &str, value: Expr) -> CallBuilder;
}

/// A call with its weight and options, in any order. [`build`](Self::build) gives the expression.
#[derive(Clone, Debug)]
#[must_use]
pub struct CallBuilder {
    call: Expr,
    weight: Option<Expr>,
    options: Vec<(String, Expr)>,
}

impl CallExt for Expr {
    fn weight(self, weight: Expr) -> CallBuilder {
        CallBuilder { call: self, weight: Some(weight), options: Vec::new() }
    }

    fn option(self, key: &str, value: Expr) -> CallBuilder {
        CallBuilder { call: self, weight: None, options: vec![(key.to_owned(), value)] }
    }
}

impl CallExt for CallBuilder {
    fn weight(self, weight: Expr) -> Self {
        Self { weight: Some(weight), ..self }
    }

    fn option(mut self, key: &str, value: Expr) -> Self {
        self.options.push((key.to_owned(), value));
        self
    }
}

impl CallBuilder {
    /// Fails if the expression is not a call of a ctrsql function, or the function takes no weight or no options.
    pub fn build(self) -> Result<Expr> {
        let Self { mut call, weight, options } = self;
        let shown = call.human_display().to_string();
        let Some((doc, args)) = parts(&mut call) else {
            return plan_err!(
                "{shown} is not a call of a ctrsql function; add the weight and options before an alias or a cast"
            );
        };
        let FunctionDoc { name, syntax, .. } = doc;
        if weight.is_some() && !syntax.contains("[, weight]") {
            return plan_err!("{name}: takes no weight; its form is {syntax}");
        }
        if !options.is_empty() && doc.options.is_empty() {
            return plan_err!("{name}: takes no options; its form is {syntax}");
        }
        // In a column list, the earlier options would pass for columns.
        if ends_with_options(doc, args) {
            return plan_err!("{name}: the call already has options; add everything before one build()");
        }
        args.extend(weight);
        args.extend(options_struct(options));
        Ok(call)
    }
}

fn parts(call: &mut Expr) -> Option<(&'static FunctionDoc, &mut Vec<Expr>)> {
    let (name, args) = match call {
        Expr::ScalarFunction(call) => (call.func.name(), &mut call.args),
        Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
        _ => return None,
    };
    Some((docs().into_iter().find(|doc| doc.name == name)?, args))
}

fn ends_with_options(doc: &FunctionDoc, args: &[Expr]) -> bool {
    let is_option = |key: &str| doc.options.iter().any(|option| option.name.eq_ignore_ascii_case(key));
    args.last().and_then(struct_entries).is_some_and(|entries| entries.iter().all(|(key, _)| is_option(key)))
}

/// `None` for no options.
pub fn options_struct(options: Vec<(String, Expr)>) -> Option<Expr> {
    let entries: Vec<_> = options.into_iter().flat_map(|(key, value)| [lit(key), value]).collect();
    (!entries.is_empty()).then(|| named_struct(entries))
}
