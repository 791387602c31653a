//! `CREATE MACRO`: a named expression or query, put in place of each call before planning.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self, AccessExpr, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, MacroArg,
    MacroDefinition, ObjectName, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::failure::error_at;
use super::limits::{MAX_NESTING, TreeSize};
use super::names::same_name;
use super::syntax::{Flow, alias, derived, flow, last_part, visit, visit_statement};

struct Macro {
    parameters: Vec<MacroArg>,
    body: MacroDefinition,
    #[cfg(feature = "cli")]
    definition: String,
}

/// By lower-cased name.
#[derive(Default)]
pub struct Macros(BTreeMap<String, Macro>);

impl Macros {
    /// Carries out `statement` if it creates or drops a macro, and says whether it did.
    pub fn define(&mut self, statement: &Statement, state: &SessionState) -> Result<bool> {
        let Statement::Statement(statement) = statement else { return Ok(false) };
        match &**statement {
            ast::Statement::CreateMacro { or_replace, name, args, definition, .. } => {
                let key = key(name);
                if is_function(&key, state) {
                    return plan_err!("{name} is already a function; give the macro another name");
                }
                if !or_replace && self.0.contains_key(&key) {
                    return plan_err!("the macro {name} already exists; use CREATE OR REPLACE MACRO");
                }
                let parameters = args.clone().unwrap_or_default();
                for (place, MacroArg { name: parameter, .. }) in parameters.iter().enumerate() {
                    if parameters[..place].iter().any(|other| same_name(&other.name.value, &parameter.value))
                    {
                        return plan_err!(
                            "the macro {name} has two parameters named {parameter}; rename one"
                        );
                    }
                }
                let created = Macro {
                    parameters,
                    body: definition.clone(),
                    #[cfg(feature = "cli")]
                    definition: statement.to_string(),
                };
                self.0.insert(key, created);
            }
            ast::Statement::DropFunction(drop) => {
                let [function] = &drop.func_desc[..] else { return Ok(false) };
                let key = key(&function.name);
                if is_function(&key, state) {
                    return Ok(false);
                }
                if self.0.remove(&key).is_none() && !drop.if_exists {
                    return plan_err!("no macro named {}", function.name);
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn expand(&self, statement: &mut Statement) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        visit_statement(
            statement,
            &mut Expander { macros: self, calls: Vec::new(), size: TreeSize::default() },
        )?;
        visit_statement(statement, &mut TreeSize::default())
    }

    #[cfg(feature = "cli")]
    pub fn definitions(&self) -> Vec<(String, String)> {
        self.0.iter().map(|(name, found)| (name.clone(), found.definition.clone())).collect()
    }
}

fn key(name: &ObjectName) -> String {
    let parts: Vec<_> =
        name.0.iter().filter_map(|part| Some(part.as_ident()?.value.to_lowercase())).collect();
    parts.join(".")
}

fn is_function(name: &str, state: &SessionState) -> bool {
    state.scalar_functions().contains_key(name)
        || state.aggregate_functions().contains_key(name)
        || state.window_functions().contains_key(name)
        || state.higher_order_functions().contains_key(name)
        || state.table_functions().contains_key(name)
}

fn refusal(name: &ObjectName, fault: &str) -> DataFusionError {
    let span = last_part(name).map_or(Span::empty(), |ident| ident.span);
    error_at(span, format!("the macro {name} {fault}"))
}

struct Expander<'a> {
    macros: &'a Macros,
    /// The macros whose bodies are being expanded.
    calls: Vec<String>,
    /// Of everything put in so far, since a few macros that double their input make billions of nodes.
    size: TreeSize,
}

impl Expander<'_> {
    /// The body of the macro, with `arguments` in place of its parameters.
    fn call(&mut self, name: &ObjectName, arguments: &[FunctionArg]) -> Result<MacroDefinition> {
        let called = &self.macros.0[&key(name)];
        if self.calls.contains(&key(name)) {
            return Err(refusal(name, "calls itself, which a macro cannot do"));
        }
        if self.calls.len() == MAX_NESTING {
            return Err(refusal(name, &format!("is called more than {MAX_NESTING} macros deep")));
        }
        let values = bind(name, &called.parameters, arguments)?;
        let mut body = called.body.clone();
        // Parameters go in first, so that they cannot capture the column names of an inner macro.
        visit(&mut body, &mut Substitution { values: &values, size: &mut self.size })?;
        visit(&mut body, &mut self.size)?;
        self.calls.push(key(name));
        visit(&mut body, self)?;
        self.calls.pop();
        Ok(body)
    }

    fn expression(&mut self, call: &Function) -> Result<Expr> {
        let arguments = match &call.args {
            FunctionArguments::List(list)
                if list.duplicate_treatment.is_none() && list.clauses.is_empty() =>
            {
                &list.args
            }
            _ => return Err(refusal(&call.name, "takes only plain arguments")),
        };
        let MacroDefinition::Expr(mut body) = self.call(&call.name, arguments)? else {
            return Err(refusal(&call.name, "gives a table; call it after FROM"));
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
                return Err(refusal(
                    &call.name,
                    "is not one plain call, so FILTER or OVER must go inside it",
                ));
            }
        }
        Ok(bracketed(body))
    }
}

impl VisitorMut for Expander<'_> {
    type Break = DataFusionError;

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        match expr {
            Expr::Function(call) if self.macros.0.contains_key(&key(&call.name)) => {
                flow(self.expression(call).map(|body| *expr = body))
            }
            _ => ControlFlow::Continue(()),
        }
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        if let TableFactor::Table { name, args: Some(args), alias: given, .. } = factor
            && self.macros.0.contains_key(&key(name))
        {
            match self.call(name, &args.args) {
                Ok(MacroDefinition::Table(query)) => {
                    *factor = derived(query, given.take().or_else(|| Some(alias(&key(name)))));
                }
                Ok(MacroDefinition::Expr(_)) => {
                    return ControlFlow::Break(refusal(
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

/// Each parameter with its value.
fn bind(
    name: &ObjectName,
    parameters: &[MacroArg],
    arguments: &[FunctionArg],
) -> Result<Vec<(String, Expr)>> {
    let wrong = |fault: String| {
        let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.value.as_str()).collect();
        refusal(name, &format!("{fault}; call it as {name}({})", names.join(", ")))
    };
    let mut values = vec![None; parameters.len()];
    for (position, argument) in arguments.iter().enumerate() {
        let (place, value) = match argument {
            FunctionArg::Unnamed(value) => (position, value),
            FunctionArg::Named { name, arg, .. }
            | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
                let place =
                    parameters.iter().position(|parameter| same_name(&parameter.name.value, &name.value));
                (place.ok_or_else(|| wrong(format!("has no parameter named {name}")))?, arg)
            }
            FunctionArg::ExprNamed { name, .. } => {
                return Err(wrong(format!("has no parameter named {name}")));
            }
        };
        let value = match value {
            FunctionArgExpr::Expr(expr) => bracketed(expr.clone()),
            FunctionArgExpr::Wildcard => Expr::Wildcard(AttachedToken::empty()),
            FunctionArgExpr::QualifiedWildcard(table) => {
                Expr::QualifiedWildcard(table.clone(), AttachedToken::empty())
            }
            FunctionArgExpr::WildcardWithOptions(_) => return Err(wrong(format!("cannot take {value}"))),
        };
        let slot = values.get_mut(place).ok_or_else(|| wrong("was given too many arguments".to_owned()))?;
        if slot.replace(value).is_some() {
            return Err(wrong(format!("was given {} twice", parameters[place].name)));
        }
    }
    let bound = parameters.iter().zip(values).map(|(MacroArg { name, default_expr }, value)| {
        let value = value.or_else(|| default_expr.clone().map(bracketed));
        Ok((name.value.clone(), value.ok_or_else(|| wrong(format!("needs a value for {name}")))?))
    });
    bound.collect()
}

/// The tree keeps the precedence anyway; brackets keep it in the text of a view.
fn bracketed(expr: Expr) -> Expr {
    match expr {
        Expr::Identifier(_)
        | Expr::CompoundIdentifier(_)
        | Expr::Value(_)
        | Expr::Function(_)
        | Expr::Dictionary(_)
        | Expr::Array(_)
        | Expr::Subquery(_)
        | Expr::Nested(_) => expr,
        _ => Expr::Nested(Box::new(expr)),
    }
}

struct Substitution<'a> {
    values: &'a [(String, Expr)],
    size: &'a mut TreeSize,
}

impl Substitution<'_> {
    fn value(&self, name: &Ident) -> Option<Expr> {
        self.values
            .iter()
            .find(|(parameter, _)| same_name(parameter, &name.value))
            .map(|(_, value)| value.clone())
    }
}

impl VisitorMut for Substitution<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        super::names::normalize_field_access(expr);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        let value = match expr {
            Expr::Identifier(name) => self.value(name),
            Expr::CompoundIdentifier(parts) => self.value(&parts[0]).map(|root| Expr::CompoundFieldAccess {
                root: Box::new(root),
                access_chain: parts[1..].iter().cloned().map(Expr::Identifier).map(AccessExpr::Dot).collect(),
            }),
            Expr::Function(Function { args: FunctionArguments::List(list), .. }) => {
                for argument in &mut list.args {
                    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(
                        wildcard @ (Expr::Wildcard(_) | Expr::QualifiedWildcard(..)),
                    )) = argument
                    {
                        *argument = FunctionArg::Unnamed(wildcard.clone().into());
                    }
                }
                None
            }
            _ => None,
        };
        let Some(value) = value else { return ControlFlow::Continue(()) };
        *expr = value;
        expr.visit(self.size)
    }
}
