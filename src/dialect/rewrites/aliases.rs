//! An alias that is used later in its own `SELECT`, or in its `WHERE`. A column of the same name wins.
//!
//! The alias is replaced by its expression. One that calls `random()` must have one value in each row, so it is
//! computed before the `SELECT`, as another column.

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, GroupByExpr, Ident, Query, Select, SelectItem, VisitMut, VisitorMut,
};

use super::lateral::NewColumn;
use crate::dialect::build::{column, named};
use crate::dialect::limits::TreeSize;
use crate::dialect::macros::{Mark, bracketed};
use crate::dialect::search::{
    any_expr, find_own, is_aggregate, is_unnest, is_volatile, is_window, item_expr, leading_name,
};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{Flow, error_at, flow, visit};
use crate::dialect::upstream::parser::field_access::normalize_field_access;

struct Alias {
    name: String,
    expr: Expr,
    /// Its position in the select list.
    item: usize,
    /// Set once its value has a column of its own.
    is_computed: bool,
}

pub struct Aliases<'a> {
    state: &'a SessionState,
    /// By lower-cased name.
    defined: foldhash::HashMap<String, Alias>,
    /// Whether the `SELECT` has groups, and if so its keys.
    groups: Option<GroupByExpr>,
    /// In the order in which they must be computed.
    computed: Vec<NewColumn>,
    size: TreeSize,
}

impl<'a> Aliases<'a> {
    pub fn new(select: &Select, state: &'a SessionState) -> Self {
        let has_keys = !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty());
        let has_groups = has_keys || find_own(&select.projection, |expr| is_aggregate(expr, state)).is_some();
        let groups = has_groups.then(|| select.group_by.clone());
        Self {
            state,
            defined: foldhash::HashMap::default(),
            groups,
            computed: Vec::new(),
            size: TreeSize::default(),
        }
    }

    pub fn define(&mut self, item: &SelectItem, position: usize) {
        if let SelectItem::ExprWithAlias { expr, alias } = item {
            let alias =
                Alias { name: alias.value.clone(), expr: expr.clone(), item: position, is_computed: false };
            self.defined.insert(alias.name.to_lowercase(), alias);
        }
    }

    /// Replaces the aliases in `node`, and says whether it had any. `is_known` accepts the names of columns and tables.
    pub fn replace(&mut self, node: &mut impl VisitMut, is_known: &dyn Fn(&Expr) -> bool) -> Result<bool> {
        if self.defined.is_empty() {
            return Ok(false);
        }
        let mut walk = Walk {
            aliases: self,
            is_known,
            open_queries: vec![0],
            parameters: Vec::new(),
            is_changed: false,
        };
        visit(node, &mut walk)?;
        Ok(walk.is_changed)
    }

    /// The same for a select item, which keeps its text as its name.
    pub fn replace_in_item(
        &mut self,
        item: &mut SelectItem,
        is_known: &dyn Fn(&Expr) -> bool,
    ) -> Result<Option<String>> {
        let written = match item {
            SelectItem::UnnamedExpr(expr) if !self.defined.is_empty() => Some(expr.to_string()),
            _ => None,
        };
        Ok(if self.replace(item, is_known)? { written } else { None })
    }

    /// Makes `items` read the columns that must be computed first, and returns those.
    pub fn finish(self, items: &mut [SelectItem]) -> Vec<NewColumn> {
        for alias in self.defined.into_values().filter(|alias| alias.is_computed) {
            if item_expr(&items[alias.item]).is_some() {
                items[alias.item] = named(alias.expr, &alias.name);
            }
        }
        self.computed
    }

    fn value(&mut self, name: &Ident) -> Result<Option<Expr>> {
        let (state, Some(alias)) = (self.state, self.defined.get_mut(&name.value.to_lowercase())) else {
            return Ok(None);
        };
        if any_expr(&alias.expr, |expr| is_volatile(expr, state)) {
            let is_key = |groups: &GroupByExpr| {
                let position = (alias.item + 1).to_string();
                let names_it = |key: &Expr| {
                    key.to_string() == position
                        || leading_name(key).is_some_and(|key| same_name(&key.value, &alias.name))
                };
                matches!(groups, GroupByExpr::Expressions(keys, _) if keys.iter().any(names_it))
            };
            let needs_other_rows =
                |expr: &Expr| is_aggregate(expr, state) || is_window(expr) || is_unnest(expr);
            if !self.groups.as_ref().is_none_or(is_key) || find_own(&alias.expr, needs_other_rows).is_some() {
                let fault = format!(
                    "{} is random, and cannot be used again in this SELECT; compute it in a subquery",
                    name.value
                );
                return Err(error_at(name.span, fault));
            }
            let name = format!("({})", alias.name);
            let expr = std::mem::replace(&mut alias.expr, column(&name));
            self.computed.push(NewColumn { name, expr, field: None });
            alias.is_computed = true;
        }
        // A few aliases that each use the last one twice make billions of nodes.
        visit(&mut alias.expr, &mut self.size)?;
        Ok(Some(bracketed(alias.expr.clone())))
    }
}

struct Walk<'a, 'b> {
    aliases: &'a mut Aliases<'b>,
    is_known: &'a dyn Fn(&Expr) -> bool,
    /// A subquery does not see the aliases. A macro's argument in one does, so it starts a new count.
    open_queries: Vec<usize>,
    /// Of each open lambda.
    parameters: Vec<Vec<String>>,
    is_changed: bool,
}

impl Walk<'_, '_> {
    fn replace(&mut self, expr: &mut Expr) -> Result<()> {
        let is_parameter = |name: &Ident| {
            self.parameters.iter().flatten().any(|parameter| same_name(parameter, &name.value))
        };
        let Some(name) =
            leading_name(expr).filter(|name| self.aliases.defined.contains_key(&name.value.to_lowercase()))
        else {
            return Ok(());
        };
        if self.open_queries.last() != Some(&0) || is_parameter(name) || (self.is_known)(expr) {
            return Ok(());
        }
        let Some(mut value) = self.aliases.value(name)? else { return Ok(()) };
        if let Some(hidden) = find_own(&value, |part| leading_name(part).is_some_and(is_parameter)) {
            let fault = format!(
                "{name} reads the column {hidden}, which the lambda's parameter hides; rename the parameter"
            );
            return Err(error_at(name.span, fault));
        }
        if let Expr::CompoundIdentifier(parts) = expr {
            let access_chain =
                parts[1..].iter().cloned().map(Expr::Identifier).map(AccessExpr::Dot).collect();
            value = Expr::CompoundFieldAccess { root: Box::new(value), access_chain };
        }
        (*expr, self.is_changed) = (value, true);
        Ok(())
    }
}

impl VisitorMut for Walk<'_, '_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries.last_mut().into_iter().for_each(|count| *count += 1);
        Flow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> Flow {
        self.open_queries.last_mut().into_iter().for_each(|count| *count -= 1);
        Flow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        normalize_field_access(expr);
        if let Expr::Lambda(lambda) = expr {
            self.parameters
                .push(lambda.params.iter().map(|parameter| parameter.name.value.clone()).collect());
        }
        self.open_queries.extend((Mark::of(expr) == Some(Mark::Argument)).then_some(0));
        Flow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Lambda(_) = expr {
            self.parameters.pop();
        } else if Mark::of(expr) == Some(Mark::Argument) {
            self.open_queries.pop();
        }
        flow(self.replace(expr))
    }
}
