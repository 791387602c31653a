//! The columns that an expression can see.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::Ident;

use crate::dialect::spelling::{respell, same_name};

/// A table in `FROM`, or the aliases of a `SELECT`.
#[derive(Clone, Debug, Default)]
pub struct Relation {
    /// The parts of its dotted name; none if it has no name.
    pub name: Vec<String>,
    pub columns: Vec<String>,
}

impl Relation {
    pub fn unnamed(columns: Vec<String>) -> Self {
        Self { name: Vec::new(), columns }
    }
}

/// The relations whose names rank equally.
pub type Scope = Vec<Relation>;

pub fn columns<'a>(relations: impl IntoIterator<Item = &'a Relation>) -> impl Iterator<Item = &'a str> {
    relations.into_iter().flat_map(|relation| &relation.columns).map(String::as_str)
}

/// Respells `column`, `table.column`, or either with struct fields after it. The last scope is the innermost.
pub fn respell_column(parts: &mut [Ident], scopes: &[Scope]) -> Result<()> {
    const LONGEST_TABLE_NAME: usize = 3;
    for scope in scopes.iter().rev() {
        for length in (1..parts.len().min(LONGEST_TABLE_NAME + 1)).rev() {
            let mut table: Vec<_> = parts[..length].to_vec();
            if let Some(relation) = respell_qualifier(&mut table.iter_mut().collect::<Vec<_>>(), scope)?
                && respell(&mut parts[length], columns([relation]))?
            {
                parts[..length].clone_from_slice(&table);
                return Ok(());
            }
        }
        if respell(&mut parts[0], columns(scope))? {
            return Ok(());
        }
    }
    // The column may be one whose name only the planner knows, such as `t."count(*)"`.
    if let [table, _] = parts {
        respell(
            table,
            scopes.iter().flatten().filter_map(|relation| relation.name.last()).map(String::as_str),
        )?;
    }
    Ok(())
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
    Ok(Some(relation))
}
