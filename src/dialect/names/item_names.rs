//! The names of the columns that a select list gives.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::scope::{Relation, Scope, columns, respell_qualifier};
use crate::dialect::build::named;
use crate::dialect::rewrites::stars;
use crate::dialect::search::{find_own, item_expr, without_brackets};
use crate::dialect::spelling::{respell, same_name};
use crate::dialect::syntax::parts_mut;

/// The names of the columns that a select item gives. An unnamed expression's is only close to the planner's.
pub fn item_names(item: &mut SelectItem, tables: &Scope) -> Result<Vec<String>> {
    Ok(match item {
        SelectItem::ExprWithAlias { alias, .. } => vec![alias.value.clone()],
        SelectItem::UnnamedExpr(expr) => vec![expression_name(expr)],
        SelectItem::Wildcard(options) => wildcard_names(options, tables)?,
        SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
            let relation = respell_qualifier(&mut parts_mut(table), tables)?;
            wildcard_names(options, relation.map_or(&[], std::slice::from_ref))?
        }
        _ => Vec::new(),
    })
}

/// Names a subquery or cast after its text, where the planner's name for it would be that of another item.
pub fn name_clashing_items(items: &mut [SelectItem], tables: &Scope) {
    let own_name = |item: &SelectItem| match item {
        SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.clone()),
        other => item_expr(other).map(expression_name),
    };
    for index in 0..items.len() {
        let SelectItem::UnnamedExpr(expr) = &items[index] else { continue };
        let clashes = match without_brackets(expr) {
            Expr::Subquery(query) => {
                let name = query
                    .body
                    .as_select()
                    .and_then(|select| own_name(select.projection.first()?))
                    .unwrap_or_default();
                items.iter().any(|other| match own_name(other) {
                    Some(other) => same_name(&other, &name),
                    None => columns(tables).any(|column| same_name(column, &name)),
                })
            }
            // The planner leaves a cast out of the name too.
            Expr::Cast { .. } => {
                let mut others = items.iter().enumerate().filter(|(other, _)| *other != index);
                let name = expression_name(without_casts(expr));
                others.any(|(position, other)| match other {
                    SelectItem::UnnamedExpr(other) => {
                        (position < index || without_casts(other) == other)
                            && same_name(&expression_name(without_casts(other)), &name)
                    }
                    other => {
                        item_expr(other).is_none() && columns(tables).any(|column| same_name(column, &name))
                    }
                })
            }
            // The planner leaves the subquery of IN or EXISTS out of the name.
            other => find_own(other, |part| matches!(part, Expr::InSubquery { .. } | Expr::Exists { .. }))
                .is_some(),
        };
        if clashes {
            items[index] = named(expr.clone(), &expr.to_string());
        }
    }
}

fn without_casts(expr: &Expr) -> &Expr {
    if let Expr::Cast { expr, .. } | Expr::Nested(expr) = expr { without_casts(expr) } else { expr }
}

fn expression_name(expr: &Expr) -> String {
    match expr {
        Expr::Identifier(name) => name.value.clone(),
        Expr::CompoundIdentifier(parts) => parts.last().map(|name| name.value.clone()).unwrap_or_default(),
        Expr::Nested(inner) => expression_name(inner),
        _ => expr.to_string().to_lowercase(),
    }
}

fn wildcard_names(options: &mut WildcardAdditionalOptions, tables: &[Relation]) -> Result<Vec<String>> {
    let mut left_out: Vec<&mut Ident> = match &mut options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => parts_mut(name).pop().into_iter().collect(),
        Some(ExcludeSelectItem::Multiple(names)) => {
            names.iter_mut().filter_map(|name| parts_mut(name).pop()).collect()
        }
        None => Vec::new(),
    };
    if let Some(except) = &mut options.opt_except {
        left_out.extend(std::iter::once(&mut except.first_element).chain(&mut except.additional_elements));
    }
    for name in &mut left_out {
        respell(name, columns(tables))?;
    }
    for item in options.opt_replace.iter_mut().flat_map(|replace| &mut replace.items) {
        // DataFusion ignores a replacement that matches nothing.
        let is_listed = !tables.is_empty()
            && tables.iter().all(|table| !table.columns.is_empty())
            && !item.column_name.value.contains('(');
        if !respell(&mut item.column_name, columns(tables))? && is_listed {
            stars::position_of(&item.column_name, &columns(tables).collect::<Vec<_>>())?;
        }
    }
    let kept = columns(tables).filter(|column| left_out.iter().all(|name| name.value != *column));
    Ok(kept.map(str::to_owned).collect())
}
