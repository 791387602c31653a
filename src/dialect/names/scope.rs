//! The columns that an expression can see.

use std::ops::Range;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Expr, Ident, TableAlias};

use crate::dialect::spelling::{respell, same_name, spelling};
use crate::dialect::syntax::quoted;

/// A table in `FROM`, or the aliases of a `SELECT`.
#[derive(Clone, Debug, Default)]
pub struct Relation {
    /// The parts of its dotted name; none if it has no name.
    pub name: Vec<String>,
    pub columns: Vec<String>,
    /// For a table, its number in the statement.
    pub number: Option<usize>,
    /// Set where a macro's subquery hides its own name.
    pub new_name: Option<String>,
}

impl Relation {
    pub fn unnamed(columns: Vec<String>) -> Self {
        Self { columns, ..Self::default() }
    }

    pub fn planned_name(&self) -> Option<&String> {
        self.new_name.as_ref().or(self.name.last())
    }

    pub fn aliased(self, alias: Option<&TableAlias>) -> Self {
        let Some(TableAlias { name, columns, .. }) = alias else { return self };
        let renamed = columns.iter().map(|column| column.name.value.clone()).collect();
        Self {
            name: vec![name.value.clone()],
            columns: if columns.is_empty() { self.columns } else { renamed },
            ..self
        }
    }
}

/// The relations whose names rank equally.
pub type Scope = Vec<Relation>;

pub fn columns<'a>(relations: impl IntoIterator<Item = &'a Relation>) -> impl Iterator<Item = &'a str> {
    relations.into_iter().flat_map(|relation| &relation.columns).map(String::as_str)
}

/// Where a column was found.
pub struct Place {
    pub scope: usize,
    /// How many parts of its name are the table's.
    pub qualifier_length: usize,
}

/// Whether `expr`, a name, starts with a column or, if it is dotted, with a table.
pub fn is_known(expr: &Expr, scopes: &[Scope]) -> bool {
    let (first, is_dotted) = match expr {
        Expr::Identifier(name) => (name, false),
        Expr::CompoundIdentifier(parts) => (&parts[0], true),
        _ => return false,
    };
    let names = scopes
        .iter()
        .flatten()
        .flat_map(|relation| relation.columns.iter().chain(relation.name.iter().filter(|_| is_dotted)));
    names.into_iter().any(|name| same_name(name, &first.value))
}

/// Respells `column`, `table.column`, or either with struct fields after it. The last scope is the innermost.
pub fn respell_column(
    parts: &mut [Ident],
    scopes: &[Scope],
    hidden: &[Range<usize>],
) -> Result<Option<Place>> {
    const LONGEST_TABLE_NAME: usize = 3;
    let visible =
        scopes.iter().enumerate().filter(|(index, _)| !hidden.iter().any(|range| range.contains(index)));
    for (index, scope) in visible.rev() {
        for length in (1..parts.len().min(LONGEST_TABLE_NAME + 1)).rev() {
            let mut table: Vec<_> = parts[..length].to_vec();
            if let Some(relation) = respell_qualifier(&mut table.iter_mut().collect::<Vec<_>>(), scope)?
                && respell(&mut parts[length], columns([relation]))?
            {
                parts[..length].clone_from_slice(&table);
                return Ok(Some(Place { scope: index, qualifier_length: length }));
            }
        }
        if respell(&mut parts[0], columns(scope))? {
            return Ok(Some(Place { scope: index, qualifier_length: 0 }));
        }
    }
    // The column may be one whose name only the planner knows, such as `t."count(*)"`.
    if let [table, _] = parts {
        respell(
            table,
            scopes.iter().flatten().filter_map(|relation| relation.name.last()).map(String::as_str),
        )?;
    }
    Ok(None)
}

/// Respells the `t` of `t.column` or `t.*`, and returns its relation.
pub fn respell_qualifier<'a>(
    parts: &mut [&mut Ident],
    scope: &'a [Relation],
) -> Result<Option<&'a Relation>> {
    let Some((table, prefix)) = parts.split_last_mut() else { return Ok(None) };
    if !respell(table, scope.iter().filter_map(|relation| relation.name.last()).map(String::as_str))? {
        return Ok(None);
    }
    let fits = |relation: &&Relation| {
        let mut pairs = prefix.iter().rev().zip(relation.name.iter().rev().skip(1));
        relation.name.last() == Some(&table.value) && pairs.all(|(part, name)| same_name(&part.value, name))
    };
    let Some(relation) = scope.iter().find(fits) else { return Ok(None) };
    for (part, name) in prefix.iter_mut().rev().zip(relation.name.iter().rev().skip(1)) {
        part.value.clone_from(name);
    }
    if let Some(name) = &relation.new_name {
        table.value.clone_from(name);
    }
    Ok(Some(relation))
}

/// Respells those of `names` that are among `wanted` in another case, and returns a select list that does so.
///
/// `USING`, `NATURAL` and `BY NAME` pair columns by their exact names.
pub fn matching_items(names: &mut [String], wanted: &[String]) -> Result<Option<String>> {
    let (mut renamed, mut replaced) = (Vec::new(), Vec::new());
    for new in wanted {
        let old = spelling(new, names.iter().map(String::as_str))?.map(str::to_owned);
        if let Some(old) = old.filter(|old| !wanted.contains(old)) {
            renamed.push(format!("{} AS {}", quoted(&old), quoted(new)));
            replaced.push(quoted(&old));
            names.iter_mut().filter(|name| **name == old).for_each(|name| name.clone_from(new));
        }
    }
    Ok((!renamed.is_empty()).then(|| format!("{}, * EXCLUDE ({})", renamed.join(", "), replaced.join(", "))))
}
