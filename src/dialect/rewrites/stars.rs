//! The stars that DataFusion cannot expand: `* RENAME`, `* ILIKE`, `struct.*`, `COLUMNS(...)`, and `* EXCLUDE` in a call.

use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, FunctionArg, FunctionArgExpr, Ident, RenameSelectItem, SelectItem, Spanned,
    WildcardAdditionalOptions, visit_expressions_mut,
};
use regex::{Regex, RegexBuilder};

use crate::dialect::build::{ident, named};
use crate::dialect::search::{as_call, find_own, item_expr};
use crate::dialect::spelling::{spelling, suggestion};
use crate::dialect::syntax::{error_at, last_part};

/// A column that a star stands for: its name, and how to read it.
pub type StarColumn = (String, Expr);

/// Whether DataFusion would refuse or ignore one of these options.
pub fn needs_expanding(options: &WildcardAdditionalOptions) -> bool {
    options.opt_ilike.is_some() || options.opt_rename.is_some()
}

pub fn position_of(name: &Ident, names: &[&str]) -> Result<usize> {
    let found = spelling(&name.value, names.iter().copied())?;
    found.and_then(|found| names.iter().position(|name| *name == found)).ok_or_else(|| {
        error_at(
            name.span,
            format!("no column named {}{}", name.value, suggestion(&name.value, names.iter().copied())),
        )
    })
}

/// Applies the options of a star to its `columns`.
pub fn apply(options: &WildcardAdditionalOptions, mut columns: Vec<StarColumn>) -> Result<Vec<StarColumn>> {
    let original: Vec<_> = columns.iter().map(|(name, _)| name.clone()).collect();
    let names: Vec<_> = original.iter().map(String::as_str).collect();
    let mut is_kept = vec![true; names.len()];
    let excluded = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => &[],
    };
    let excepted = options
        .opt_except
        .iter()
        .flat_map(|except| std::iter::once(&except.first_element).chain(&except.additional_elements));
    for name in excluded.iter().filter_map(last_part).chain(excepted) {
        is_kept[position_of(name, &names)?] = false;
    }
    for item in options.opt_replace.iter().flat_map(|replace| &replace.items) {
        columns[position_of(&item.column_name, &names)?].1 = item.expr.clone();
    }
    let renamed = match &options.opt_rename {
        Some(RenameSelectItem::Single(pair)) => std::slice::from_ref(pair),
        Some(RenameSelectItem::Multiple(pairs)) => pairs,
        None => &[],
    };
    for pair in renamed {
        columns[position_of(&pair.ident, &names)?].0.clone_from(&pair.alias.value);
    }
    let span = options.wildcard_token.0.span;
    if let Some(like) = &options.opt_ilike {
        let pattern =
            like_pattern(&like.pattern).map_err(|error| error_at(span, format!("* ILIKE: {error}")))?;
        is_kept.iter_mut().zip(&names).for_each(|(is_kept, name)| *is_kept &= pattern.is_match(name));
    }
    let kept: Vec<_> =
        columns.into_iter().zip(is_kept).filter_map(|(column, is_kept)| is_kept.then_some(column)).collect();
    if kept.is_empty() {
        return Err(error_at(
            span,
            format!("*{options} matches no column\nThe columns are {}", names.join(", ")),
        ));
    }
    Ok(kept)
}

fn like_pattern(pattern: &str) -> Result<Regex, regex::Error> {
    let (mut translated, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        translated += &match character {
            '%' => ".*".to_owned(),
            '_' => ".".to_owned(),
            '\\' => regex::escape(&characters.next().unwrap_or('\\').to_string()),
            other => regex::escape(&other.to_string()),
        };
    }
    RegexBuilder::new(&format!("^{translated}$")).case_insensitive(true).dot_matches_new_line(true).build()
}

fn is_columns(expr: &Expr) -> bool {
    as_call(expr).is_some_and(|(name, _)| name == "columns")
}

/// The `COLUMNS(...)` in a select item.
pub fn columns_call(item: &SelectItem) -> Option<Expr> {
    find_own(item_expr(item)?, is_columns)
}

/// Those of `names` that `expr` chooses, if it is `COLUMNS(...)`.
pub fn chosen_columns(expr: &Expr, names: &[String]) -> Result<Option<Vec<String>>> {
    let Some((_, arguments)) = as_call(expr).filter(|_| is_columns(expr)) else { return Ok(None) };
    let refuse = |fault: String| error_at(expr.span(), format!("COLUMNS: {fault}"));
    let usage = || refuse("give it *, * EXCLUDE (...), a regular expression or a list of names".to_owned());
    let text =
        |expr: &Expr| if let Expr::Value(literal) = expr { literal.clone().into_string() } else { None };
    let [FunctionArg::Unnamed(argument)] = arguments else { return Err(usage()) };
    let chosen: Vec<_> = match argument {
        FunctionArgExpr::Wildcard => names.to_vec(),
        FunctionArgExpr::WildcardWithOptions(options)
            if options.opt_replace.is_none() && options.opt_rename.is_none() =>
        {
            let columns = names.iter().map(|name| (name.clone(), Expr::Identifier(ident(name))));
            apply(options, columns.collect())?.into_iter().map(|(name, _)| name).collect()
        }
        FunctionArgExpr::Expr(Expr::Array(listed)) => {
            let known: Vec<_> = names.iter().map(String::as_str).collect();
            let find = |name: &Expr| {
                position_of(&Ident::with_span(name.span(), text(name).ok_or_else(usage)?), &known)
            };
            listed.elem.iter().map(|name| Ok(names[find(name)?].clone())).collect::<Result<_>>()?
        }
        FunctionArgExpr::Expr(pattern) => {
            let pattern =
                Regex::new(&text(pattern).ok_or_else(usage)?).map_err(|error| refuse(error.to_string()))?;
            names.iter().filter(|name| pattern.is_match(name)).cloned().collect()
        }
        _ => return Err(usage()),
    };
    if chosen.is_empty() {
        return Err(refuse(format!("{argument} matches no column\nThe columns are {}", names.join(", "))));
    }
    Ok(Some(chosen))
}

/// A copy of `item` for each column that its `COLUMNS(...)` chooses. In an alias, `\0` is the column's name.
pub fn repeat_item(item: &SelectItem, call: &Expr, columns: &[StarColumn]) -> Result<Vec<SelectItem>> {
    let names: Vec<_> = columns.iter().map(|(name, _)| name.clone()).collect();
    let chosen = chosen_columns(call, &names)?.unwrap_or_default();
    let copies = chosen.iter().filter_map(|name| {
        let (_, column) = columns.iter().find(|(other, _)| other == name)?;
        let mut expr = item_expr(item)?.clone();
        let _ = visit_expressions_mut(&mut expr, |part| {
            if part == call {
                *part = column.clone();
            }
            ControlFlow::<()>::Continue(())
        });
        Some(match item {
            SelectItem::ExprWithAlias { alias, .. } => named(expr, &alias.value.replace("\\0", name)),
            _ => named(expr, name),
        })
    });
    Ok(copies.collect())
}
