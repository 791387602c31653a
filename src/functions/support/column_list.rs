//! Column lists: columns, casts, `*`, `t.*` and structs of named expressions, then the options.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Column, Result, TableReference, plan_err};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::{Cast, Expr, TryCast};
use glob::{MatchOptions, Pattern};

use super::arguments::{describe, is_text, is_wildcard, plain, spell};
use super::binding::{Bound, BoundColumn, Call, constant, struct_entries};
pub use super::column_names::{find_name, same_name};
use super::doc::{OptionDoc, option};
use super::options::{Options, Setting, nearest};
use crate::values::{Expression, is_fitted, is_vector};

pub const INCLUDE: OptionDoc =
    option("include", "", "keeps only the columns that match these names or patterns, such as `'C*'`");
pub const EXCLUDE: OptionDoc =
    option("exclude", "", "leaves out the columns that match these names or patterns");

pub struct ListedColumn {
    pub name: String,
    pub data_type: DataType,
    pub as_category: bool,
    pub expr: Expr,
}

pub struct ColumnList {
    leading: Vec<Expr>,
    pub columns: Vec<ListedColumn>,
    pub options: Options,
    given: Vec<(String, Setting)>,
}

impl ColumnList {
    /// Reads the list that follows the first `leading` arguments, and applies `include` and `exclude`.
    pub fn parse(call: &Call, leading: usize) -> Result<Self> {
        Self::parse_with(call, leading, is_raw, false)
    }

    /// The same, but a struct that `*` or another struct holds gives its fields too, with names such as `device.os`.
    pub fn parse_flat(call: &Call, leading: usize) -> Result<Self> {
        Self::parse_with(call, leading, is_raw, true)
    }

    /// The same, but `*` also takes vectors, which a LIBSVM file has for its raw columns.
    pub fn parse_with_vectors(call: &Call, leading: usize) -> Result<Self> {
        Self::parse_with(call, leading, |data_type| !is_fitted(data_type), false)
    }

    fn parse_with(
        call: &Call,
        leading: usize,
        in_wildcard: fn(&DataType) -> bool,
        is_flat: bool,
    ) -> Result<Self> {
        let Some(mut items) = call.args.get(leading..).filter(|items| !items.is_empty()) else {
            return call.wrong_count();
        };
        let mut given = Vec::new();
        if let [columns @ .., last] = items
            && !columns.is_empty()
        {
            if let Some(Setting::Struct(entries)) = constant(last)? {
                (items, given) = (columns, entries);
            } else {
                refuse_varying_options(call, last)?;
            }
        }
        let options = Options::new(call.doc, given.clone())?;
        let mut columns = Vec::new();
        for item in items {
            match is_wildcard(item) {
                true => expand_wildcard(call, item, in_wildcard, &mut columns),
                false => expand(call, item, &mut columns)?,
            }
        }
        if is_flat {
            columns = columns.into_iter().flat_map(fields_of).collect();
        }
        retain_included(&options, &mut columns, |column| &column.name)?;
        if columns.is_empty() {
            return plan_err!("the column list is empty; name a column, or exclude fewer");
        }
        Ok(Self { leading: call.args[..leading].to_vec(), columns, options, given })
    }

    /// Refuses a name given twice, and a column that is not of a type that `fits`.
    pub fn check(&self, fits: fn(&DataType) -> bool, rule: &str) -> Result<()> {
        let mut seen = foldhash::HashSet::default();
        for ListedColumn { name, data_type, .. } in &self.columns {
            if !fits(data_type) {
                return plan_err!(
                    "column {name} is {}, not {rule}; cast it or exclude it",
                    describe(data_type)
                );
            }
            if !seen.insert(name) {
                return plan_err!(
                    "column {name} is in the list twice; list it once, or rename one as in {{{name}_2: ...}}"
                );
            }
        }
        Ok(())
    }

    pub fn names(&self) -> Vec<&str> {
        self.columns.iter().map(|column| column.name.as_str()).collect()
    }

    pub fn into_arguments(self) -> Result<Vec<Expr>> {
        self.into_arguments_with(BTreeMap::new(), Vec::new())
    }

    /// The arguments, with the `fitted` values that `expressions` apply after the columns.
    pub fn into_arguments_with(
        self,
        expressions: BTreeMap<String, Expression>,
        fitted: Vec<Expr>,
    ) -> Result<Vec<Expr>> {
        let (mut args, mut columns) = (self.leading, Vec::new());
        for ListedColumn { name, as_category, expr, .. } in self.columns {
            args.push(expr);
            columns.push(BoundColumn { name, as_category });
        }
        args.extend(fitted);
        args.push(Bound { columns, options: self.given, expressions, ..Bound::default() }.into_argument()?);
        Ok(args)
    }
}

fn is_raw(data_type: &DataType) -> bool {
    !is_vector(data_type) && !is_fitted(data_type)
}

/// The innermost fields of a struct, or any other column itself.
fn fields_of(column: ListedColumn) -> Vec<ListedColumn> {
    match &column.data_type {
        DataType::Struct(fields) if is_raw(&column.data_type) => {
            let child = |field: &FieldRef| ListedColumn {
                name: format!("{}.{}", column.name, field.name()),
                data_type: field.data_type().clone(),
                as_category: false,
                expr: get_field(column.expr.clone(), field.name().as_str()),
            };
            fields.iter().map(child).flat_map(fields_of).collect()
        }
        _ => vec![column],
    }
}

/// `{buckets: n}` with a column `n` would otherwise pass for a feature named "buckets".
fn refuse_varying_options(call: &Call, last: &Expr) -> Result<()> {
    let entries = struct_entries(last).unwrap_or_default();
    let is_option = |key: &str| call.doc.options.iter().any(|option| same_name(option.name, key));
    if entries.iter().all(|(key, _)| is_option(key)) {
        for (key, value) in &entries {
            if constant(value)?.is_none() {
                return plan_err!(
                    "option '{key}' must be a constant, not {}; if it is meant as a feature, give it another name",
                    spell(value)
                );
            }
        }
    }
    Ok(())
}

fn expand(call: &Call, item: &Expr, columns: &mut Vec<ListedColumn>) -> Result<()> {
    if let Some(entries) = struct_entries(item) {
        return entries.into_iter().try_for_each(|(name, expr)| add(call, name, expr, columns));
    }
    match (call.type_of(item)?, own_name(item)) {
        (whole, name) if is_vector(&whole) || is_fitted(&whole) => {
            add(call, name.unwrap_or(spell(item)), item.clone(), columns)
        }
        (DataType::Struct(fields), _) => fields.iter().try_for_each(|field| {
            add(call, field.name().clone(), get_field(item.clone(), field.name().as_str()), columns)
        }),
        (_, Some(name)) => add(call, name, item.clone(), columns),
        (_, None) => plan_err!("the expression {0} needs a name; write it as {{my_name: {0}}}", spell(item)),
    }
}

/// The name of a column, or of a cast of one.
pub fn own_name(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => {
            (!is_computed(column)).then(|| column.name.clone())
        }
        Expr::Alias(alias) => Some(alias.name.clone()),
        Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) => own_name(expr),
        _ => None,
    }
}

/// The planner moves a SELECT's window functions and `unnest` below it, where they look like columns.
pub fn is_computed(column: &Column) -> bool {
    let is_window = ["ROWS BETWEEN ", "RANGE BETWEEN ", "GROUPS BETWEEN "]
        .iter()
        .any(|frame| column.name.contains(frame));
    column.relation.is_none() && (is_window || column.name.starts_with("__unnest_placeholder"))
}

fn expand_wildcard(
    call: &Call,
    wildcard: &Expr,
    takes: fn(&DataType) -> bool,
    columns: &mut Vec<ListedColumn>,
) {
    #[expect(deprecated, reason = "`f(*)` still arrives as this variant")]
    let Expr::Wildcard { qualifier, .. } = wildcard else { return };
    let is_wanted = |table: Option<&TableReference>| match qualifier {
        None => true,
        Some(wanted) => table.is_some_and(|table| table.resolved_eq(wanted)),
    };
    for (table, field) in call.schema.iter().filter(|(table, _)| is_wanted(*table)) {
        let column = Column::new(table.cloned(), field.name());
        if takes(field.data_type()) && !is_computed(&column) {
            let (name, data_type) = (field.name().clone(), field.data_type().clone());
            columns.push(ListedColumn { name, data_type, as_category: false, expr: Expr::Column(column) });
        }
    }
}

fn add(call: &Call, name: String, expr: Expr, columns: &mut Vec<ListedColumn>) -> Result<()> {
    let data_type = call.type_of(&expr)?;
    // A number cast to text stays a number here, so that 260.0 is still written as 260.
    let (expr, as_category) = match expr.unalias() {
        Expr::Cast(Cast { expr, .. }) if is_text(&data_type) && plain(&call.type_of(&expr)?).is_numeric() => {
            (*expr, true)
        }
        other => (other, false),
    };
    columns.push(ListedColumn { name, data_type, as_category, expr });
    Ok(())
}

/// Keeps the columns that the options `include` and `exclude` leave.
pub fn retain_included<T>(options: &Options, columns: &mut Vec<T>, name_of: fn(&T) -> &String) -> Result<()> {
    let names: Vec<String> = columns.iter().map(name_of).cloned().collect();
    for (key, keep) in [("include", true), ("exclude", false)] {
        if let Some(patterns) = options.texts(key)? {
            let matched: foldhash::HashSet<_> = matching(key, &patterns, &names)?.into_iter().collect();
            columns.retain(|column| matched.contains(&name_of(column).as_str()) == keep);
        }
    }
    Ok(())
}

fn matching<'a>(key: &str, patterns: &[String], names: &'a [String]) -> Result<Vec<&'a str>> {
    let names = || names.iter().map(String::as_str);
    let mut matched = Vec::new();
    for text in patterns {
        let before = matched.len();
        // A column's own name wins, since it may hold a pattern's special characters.
        matched.extend(names().filter(|name| name == text));
        if matched.len() == before {
            let pattern = Pattern::new(&text.to_lowercase()).ok();
            let fits = |name: &str| {
                pattern
                    .as_ref()
                    .is_some_and(|pattern| pattern.matches_with(&name.to_lowercase(), MatchOptions::new()))
            };
            matched.extend(names().filter(|name| same_name(name, text) || fits(name)));
        }
        if matched.len() == before {
            // A struct's name stands for its fields.
            let prefix = format!("{}.", text.to_lowercase());
            matched.extend(names().filter(|name| name.to_lowercase().starts_with(&prefix)));
        }
        if matched.len() == before {
            let hint = nearest(text, names())
                .map_or("remove it".to_owned(), |name| format!("did you mean '{name}'?"));
            return plan_err!("{key} '{text}' matches no column in the list; {hint}");
        }
    }
    Ok(matched)
}
