//! Replaces each call of a macro with its body.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, MacroDefinition, ObjectName,
    ObjectNamePart, TableFactor, VisitorMut,
};

use super::arguments::{Substitution, bind, bracketed};
use super::capture::{self, Mark};
use super::definition::{Macro, call_error, key};
use crate::dialect::build::table_call;
use crate::dialect::limits::{MAX_NESTING, TreeSize};
use crate::dialect::syntax::{Flow, alias, derived, flow, select_from, visit, visit_statement};

pub fn expand(
    macros: &BTreeMap<String, Macro>,
    statement: &mut Statement,
    state: &SessionState,
) -> Result<()> {
    visit_statement(
        statement,
        &mut Expander { macros, state, calls: Vec::new(), size: TreeSize::default() },
    )?;
    visit_statement(statement, &mut RemoveMarks)?;
    visit_statement(statement, &mut TreeSize::default())
}

/// Whether `name` is a scalar, aggregate, window or higher-order function.
pub fn is_value_function(name: &str, state: &SessionState) -> bool {
    state.scalar_functions().contains_key(name)
        || state.aggregate_functions().contains_key(name)
        || state.window_functions().contains_key(name)
        || state.higher_order_functions().contains_key(name)
}

/// A qualifier that no SQL can spell. It marks a call as one of the built-in function, so that the call is not
/// taken for the macro when it is visited again as the argument of another macro.
fn built_in_mark() -> ObjectNamePart {
    ObjectNamePart::Identifier(Ident::new("(built-in)"))
}

struct RemoveMarks;

impl VisitorMut for RemoveMarks {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr {
            call.name.0.retain(|part| *part != built_in_mark());
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &mut ObjectName) -> Flow {
        name.0.retain(|part| *part != built_in_mark());
        ControlFlow::Continue(())
    }
}

struct Expander<'a> {
    macros: &'a BTreeMap<String, Macro>,
    state: &'a SessionState,
    /// The macros whose bodies are being expanded.
    calls: Vec<String>,
    /// Counts everything substituted so far, since a few macros that double their input make billions of nodes.
    size: TreeSize,
}

impl Expander<'_> {
    /// Whether a call of `name`, after `FROM` or in an expression, is one of a macro.
    ///
    /// A macro hides a function of its name and kind, except within its own body.
    fn is_macro_call(&self, name: &mut ObjectName, wants_table: bool) -> bool {
        let key = key(name);
        let Some(found) = self.macros.get(&key) else { return false };
        let is_function = match wants_table {
            true => self.state.table_functions().contains_key(&key),
            false => is_value_function(&key, self.state),
        };
        if is_function && (found.gives_table() != wants_table || self.calls.contains(&key)) {
            name.0.insert(0, built_in_mark());
            return false;
        }
        true
    }

    /// The body of the macro, with `arguments` in place of its parameters, and whether it needs [`Mark::Body`].
    fn call(&mut self, name: &ObjectName, arguments: &[FunctionArg]) -> Result<(MacroDefinition, bool)> {
        let called = &self.macros[&key(name)];
        if self.calls.contains(&key(name)) {
            return Err(call_error(name, "calls itself, which a macro cannot do"));
        }
        if self.calls.len() == MAX_NESTING {
            return Err(call_error(name, &format!("is called more than {MAX_NESTING} macros deep")));
        }
        let values = bind(name, &called.parameters, arguments)?;
        let mut body = called.body(name, &values)?;
        let is_marked = capture::protect(&mut body, &values, self.state)?;
        // Parameters are substituted first, so that they cannot capture the column names of an inner macro.
        visit(&mut body, &mut Substitution { values: &values, size: &mut self.size })?;
        visit(&mut body, &mut self.size)?;
        self.calls.push(key(name));
        visit(&mut body, self)?;
        self.calls.pop();
        Ok((body, is_marked))
    }

    fn expression(&mut self, call: &Function) -> Result<Expr> {
        let arguments = match &call.args {
            FunctionArguments::List(list)
                if list.duplicate_treatment.is_none() && list.clauses.is_empty() =>
            {
                &list.args
            }
            _ => return Err(call_error(&call.name, "takes only plain arguments")),
        };
        let (MacroDefinition::Expr(mut body), is_marked) = self.call(&call.name, arguments)? else {
            return Err(call_error(&call.name, "gives a table; call it after FROM"));
        };
        let is_plain = |call: &Function| {
            call.filter.is_none()
                && call.over.is_none()
                && call.null_treatment.is_none()
                && call.within_group.is_empty()
        };
        match &mut body {
            _ if is_plain(call) => {}
            Expr::Function(inner) if is_plain(inner) => {
                *inner = Function { name: inner.name.clone(), args: inner.args.clone(), ..call.clone() };
            }
            _ => {
                return Err(call_error(
                    &call.name,
                    "is not one plain call, so FILTER or OVER must go inside it",
                ));
            }
        }
        Ok(if is_marked { Mark::Body.around(bracketed(body)) } else { bracketed(body) })
    }
}

impl VisitorMut for Expander<'_> {
    type Break = DataFusionError;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr
            && self.is_macro_call(&mut call.name, false)
        {
            return flow(self.expression(call).map(|body| *expr = body));
        }
        ControlFlow::Continue(())
    }

    /// A macro that gives a table may be the argument of a table function.
    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        let TableFactor::Table { args: Some(given), .. } = factor else { return ControlFlow::Continue(()) };
        for argument in &mut given.args {
            if let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr))
            | FunctionArg::Named { arg: FunctionArgExpr::Expr(expr), .. } = argument
                && let Expr::Function(Function { name, args: FunctionArguments::List(list), .. }) = expr
                && self.macros.get(&key(name)).is_some_and(Macro::gives_table)
                && !is_value_function(&key(name), self.state)
            {
                flow(
                    select_from("*", table_call(name.clone(), list.args.clone()))
                        .map(|rows| *expr = Expr::Subquery(rows)),
                )?;
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        if let TableFactor::Table { name, args: Some(args), alias: given, .. } = factor
            && self.is_macro_call(name, true)
        {
            match self.call(name, &args.args) {
                Ok((MacroDefinition::Table(query), _)) => {
                    *factor = derived(query, given.take().or_else(|| Some(alias(&key(name)))));
                }
                Ok((MacroDefinition::Expr(_), _)) => {
                    return ControlFlow::Break(call_error(
                        name,
                        "gives a value, not a table; call it after SELECT",
                    ));
                }
                Err(error) => return ControlFlow::Break(error),
            }
        }
        ControlFlow::Continue(())
    }
}
