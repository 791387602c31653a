//! DataFusion takes a `USING` key with no table's name for ambiguous in `WHERE`, in `ON`, after `-`, and after two joins on it.
//! In a subquery it then takes the outer query's column of that name, if there is one.
//!
//! So such a key is given a qualifier: the left table's name, or that of the merged key of `using_keys.rs`.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Ident, Query, Select, SelectItem, SetExpr, VisitMut, VisitorMut,
};

/// Each key's name and qualifier.
#[derive(Clone, Default)]
pub struct Qualifiers(Vec<(String, Ident)>);

impl Qualifiers {
    pub fn get(&self, key: &str) -> Option<&Ident> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, qualifier)| qualifier)
    }

    pub fn set(&mut self, key: String, qualifier: Ident) {
        self.0.retain(|(name, _)| *name != key);
        self.0.push((key, qualifier));
    }

    pub fn qualify(&self, node: &mut impl VisitMut) {
        if self.0.is_empty() {
            return;
        }
        for_each_bare_name(node, |expr, name| {
            if let Some(qualifier) = self.get(&name.value) {
                *expr = Expr::CompoundIdentifier(vec![Ident { span: name.span, ..qualifier.clone() }, name]);
            }
        });
    }

    pub fn qualify_select(&self, select: &mut Select) {
        self.qualify(&mut select.selection);
        self.qualify(&mut select.projection);
        self.qualify(&mut select.group_by);
        self.qualify(&mut select.named_window);
        let unhidden = self.without(|key| select.projection.iter().any(|item| is_alias(item, key)));
        unhidden.qualify(&mut select.having);
        unhidden.qualify(&mut select.qualify);
        unhidden.qualify(&mut select.distinct);
    }

    /// In `ORDER BY`, a column of the select list hides a key.
    pub fn qualify_order(&self, query: &mut Query) {
        let SetExpr::Select(select) = &*query.body else { return };
        let may_be_named = |item: &SelectItem, key: &str| match item {
            SelectItem::UnnamedExpr(Expr::CompoundIdentifier(parts)) => {
                parts.last().is_some_and(|last| last.value == key)
            }
            SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..) => true,
            _ => is_alias(item, key),
        };
        self.without(|key| select.projection.iter().any(|item| may_be_named(item, key)))
            .qualify(&mut query.order_by);
    }

    fn without(&self, is_hidden: impl Fn(&str) -> bool) -> Self {
        Self(self.0.iter().filter(|(key, _)| !is_hidden(key)).cloned().collect())
    }
}

fn is_alias(item: &SelectItem, key: &str) -> bool {
    matches!(item, SelectItem::ExprWithAlias { alias, .. } if alias.value == key)
}

/// The bare names of `select` that the planner would misread if they were keys.
pub fn misread_names(select: &mut Select, sees_outer: bool) -> foldhash::HashSet<String> {
    let mut names = foldhash::HashSet::default();
    let joins: usize = select.from.iter().map(|table| table.joins.len()).sum();
    let mut add = |_: &mut Expr, name: Ident| names.extend([name.value]);
    match joins {
        0 => {}
        1 if !sees_outer => for_each_bare_name(&mut select.selection, &mut add),
        _ => for_each_bare_name(select, &mut add),
    }
    names
}

/// It leaves out subqueries and lambdas, which have names of their own.
fn for_each_bare_name(node: &mut impl VisitMut, action: impl FnMut(&mut Expr, Ident)) {
    let _ = node.visit(&mut BareNames { action, open_scopes: 0 });
}

struct BareNames<F> {
    action: F,
    open_scopes: usize,
}

impl<F: FnMut(&mut Expr, Ident)> VisitorMut for BareNames<F> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.open_scopes += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.open_scopes -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.open_scopes += usize::from(matches!(expr, Expr::Lambda(_)));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        match expr {
            Expr::Lambda(_) => self.open_scopes -= 1,
            Expr::Identifier(name) if self.open_scopes == 0 => {
                let name = name.clone();
                (self.action)(expr, name);
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_takes_a_key_for_the_outer_column() {
    let sql = "SELECT count(*) FROM (VALUES (5)) o(id) \
               WHERE EXISTS (SELECT 1 FROM (VALUES (1)) a(id) JOIN (VALUES (1)) b(id) USING (id) WHERE id = 1)";
    super::stock::assert_fault(sql, "[0]", file!()).await;
}
