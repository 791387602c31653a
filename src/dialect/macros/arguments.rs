//! Matches a call's arguments to a macro's parameters, and substitutes them in its body.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, MacroArg, ObjectName,
    VisitMut, VisitorMut,
};

use super::definition::call_error;
use crate::dialect::identifier;
use crate::dialect::limits::TreeSize;
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::Flow;
use crate::dialect::upstream::parser::field_access::normalize_field_access;

/// Each parameter with its value.
pub fn bind(
    name: &ObjectName,
    parameters: &[MacroArg],
    arguments: &[FunctionArg],
) -> Result<Vec<(String, Expr)>> {
    let wrong = |fault: String| {
        let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.value.as_str()).collect();
        call_error(name, &format!("{fault}; call it as {name}({})", names.join(", ")))
    };
    let mut values = vec![None; parameters.len()];
    for (position, argument) in arguments.iter().enumerate() {
        let (index, value) = match argument {
            FunctionArg::Unnamed(value) => (position, value),
            FunctionArg::Named { name, arg, .. }
            | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
                let index =
                    parameters.iter().position(|parameter| same_name(&parameter.name.value, &name.value));
                (index.ok_or_else(|| wrong(format!("has no parameter named {name}")))?, arg)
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
        let slot = values.get_mut(index).ok_or_else(|| wrong("was given too many arguments".to_owned()))?;
        if slot.replace(value).is_some() {
            return Err(wrong(format!("was given {} twice", parameters[index].name)));
        }
    }
    let bound = parameters.iter().zip(values).map(|(MacroArg { name, default_expr }, value)| {
        let value = value.or_else(|| default_expr.clone().map(bracketed));
        Ok((name.value.clone(), value.ok_or_else(|| wrong(format!("needs a value for {name}")))?))
    });
    bound.collect()
}

/// The tree keeps the precedence anyway; brackets keep it in the text of a view.
pub fn bracketed(expr: Expr) -> Expr {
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

pub struct Substitution<'a> {
    pub values: &'a [(String, Expr)],
    pub size: &'a mut TreeSize,
}

impl Substitution<'_> {
    fn value(&self, name: &Ident) -> Option<Expr> {
        self.values
            .iter()
            // `IDENTIFIER('x')` is the column x, even where a parameter has that name.
            .find(|(parameter, _)| {
                name.quote_style != Some(identifier::QUOTE) && same_name(parameter, &name.value)
            })
            .map(|(_, value)| value.clone())
    }
}

impl VisitorMut for Substitution<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        normalize_field_access(expr);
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
