//! Keeps the names in a macro's body from capturing those in its arguments.
//!
//! A lambda's parameter or a `WITH` query is renamed if an argument has its name. The columns of a subquery are not
//! known yet, so an argument that lands in one is marked, and `names` finds its columns in the caller's tables.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, MacroDefinition, OneOrManyWithParens, Query, Select, TableFactor, Visit, VisitMut,
    VisitorMut, visit_expressions_mut, visit_relations,
};

use crate::dialect::build::ident;
use crate::dialect::identifier::QUOTE;
use crate::dialect::search::{any_expr, find_own, is_aggregate, item_expr, leading_name, lower_name};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{Flow, alias, visit};
use crate::dialect::upstream::parser::field_access::normalize_field_access;

/// Wraps an expression, in a way that no SQL can spell.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Body,
    Argument,
}

impl Mark {
    fn word(self) -> &'static str {
        ["/* macro */", "/* argument */"][self as usize]
    }

    pub fn around(self, expr: Expr) -> Expr {
        Expr::Prefixed { prefix: Ident::new(self.word()), value: Box::new(expr) }
    }

    pub fn of(expr: &Expr) -> Option<Self> {
        let Expr::Prefixed { prefix, .. } = expr else { return None };
        [Self::Body, Self::Argument].into_iter().find(|mark| mark.word() == prefix.value)
    }

    /// Removes the mark.
    pub fn take(expr: &mut Expr) -> Option<Self> {
        let mark = Self::of(expr)?;
        if let Expr::Prefixed { value, .. } = expr {
            *expr = std::mem::replace(&mut **value, Expr::Identifier(ident("")));
        }
        Some(mark)
    }
}

/// Prepares `body` for the substitution of `values`, and says whether it has marked a parameter.
pub fn protect(body: &mut MacroDefinition, values: &[(String, Expr)], state: &SessionState) -> Result<bool> {
    let gives_value = matches!(body, MacroDefinition::Expr(_));
    let mut walk = Protect { values, state, gives_value, own_parameters: Vec::new(), is_marked: false };
    visit(body, &mut walk)?;
    Ok(walk.is_marked)
}

struct Protect<'a> {
    values: &'a [(String, Expr)],
    state: &'a SessionState,
    /// The argument of a macro that gives a table has no caller's columns to stand for.
    gives_value: bool,
    /// For each open `SELECT`, the parameters that name its own columns.
    own_parameters: Vec<Vec<String>>,
    is_marked: bool,
}

fn in_macro(name: &str) -> Ident {
    ident(&format!("{} in macro", name.to_lowercase()))
}

impl Protect<'_> {
    fn parameter(&self, expr: &Expr) -> Option<&(String, Expr)> {
        let name = leading_name(expr).filter(|name| name.quote_style != Some(QUOTE))?;
        self.values.iter().find(|(parameter, _)| same_name(parameter, &name.value))
    }

    /// The parameters in `expr`, if it reads nothing else.
    fn lone_parameters(&self, expr: &Expr) -> Vec<String> {
        let mut found = Vec::new();
        let other = find_own(expr, |part| {
            found.extend(self.parameter(part).map(|(name, _)| name.clone()));
            leading_name(part).is_some() && self.parameter(part).is_none()
        });
        if other.is_some() { Vec::new() } else { found }
    }

    fn is_table_of_argument(&self, name: &str) -> bool {
        let search = |table: &_| {
            if same_name(&lower_name(table), name) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        self.values.iter().any(|(_, value)| visit_relations(value, search).is_break())
    }

    fn is_taken(&self, name: &str) -> bool {
        self.values.iter().any(|(parameter, value)| same_name(parameter, name) || mentions(value, name))
    }
}

fn mentions(node: &impl Visit, name: &str) -> bool {
    any_expr(node, |expr| leading_name(expr).is_some_and(|first| same_name(&first.value, name)))
}

fn rename(node: &mut impl VisitMut, old: &str) {
    let _ = visit_expressions_mut(node, |expr| {
        match expr {
            Expr::Identifier(name) if same_name(&name.value, old) => *name = in_macro(old),
            Expr::CompoundIdentifier(parts) if same_name(&parts[0].value, old) => parts[0] = in_macro(old),
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
}

struct RenameTable(String);

impl VisitorMut for RenameTable {
    type Break = DataFusionError;

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        if let TableFactor::Table { name, alias: given, args: None, .. } = factor
            && same_name(&lower_name(name), &self.0)
        {
            given.get_or_insert_with(|| alias(&self.0));
            *name = in_macro(&self.0).into();
        }
        Flow::Continue(())
    }
}

impl VisitorMut for Protect<'_> {
    type Break = DataFusionError;

    fn post_visit_query(&mut self, query: &mut Query) -> Flow {
        let Some(with) = &mut query.with else { return Flow::Continue(()) };
        for index in 0..with.cte_tables.len() {
            let mut old = RenameTable(with.cte_tables[index].alias.name.value.clone());
            if self.is_table_of_argument(&old.0) {
                with.cte_tables[index].alias.name = in_macro(&old.0);
                for later in &mut with.cte_tables[index + usize::from(!with.recursive)..] {
                    VisitMut::visit(later, &mut old)?;
                }
                VisitMut::visit(&mut query.body, &mut old)?;
            }
        }
        Flow::Continue(())
    }

    /// In `SELECT sum(col) FROM t`, the parameter `col` can only be meant as a column of `t`.
    fn pre_visit_select(&mut self, select: &mut Select) -> Flow {
        let mut own = Vec::new();
        if !select.from.is_empty() {
            own.extend(
                select.projection.iter().filter_map(item_expr).flat_map(|item| self.lone_parameters(item)),
            );
            find_own(&select.projection, |expr| {
                own.extend(if is_aggregate(expr, self.state) {
                    self.lone_parameters(expr)
                } else {
                    Vec::new()
                });
                false
            });
        }
        self.own_parameters.push(own);
        Flow::Continue(())
    }

    fn post_visit_select(&mut self, _: &mut Select) -> Flow {
        self.own_parameters.pop();
        Flow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        normalize_field_access(expr);
        if let Expr::Lambda(lambda) = expr {
            let parameters = match &mut lambda.params {
                OneOrManyWithParens::One(one) => std::slice::from_mut(one),
                OneOrManyWithParens::Many(many) => many,
            };
            for parameter in parameters.iter_mut().filter(|parameter| self.is_taken(&parameter.name.value)) {
                rename(&mut lambda.body, &parameter.name.value);
                parameter.name = in_macro(&parameter.name.value);
            }
        }
        Flow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Some((name, value)) = self.parameter(expr)
            && self.gives_value
            && !self.own_parameters.is_empty()
            && !self.own_parameters.iter().flatten().any(|own| own == name)
            && any_expr(value, |part| leading_name(part).is_some())
        {
            *expr = Mark::Argument.around(expr.clone());
            self.is_marked = true;
        }
        Flow::Continue(())
    }
}
