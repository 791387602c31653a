//! The arguments of table functions: options by name, and tables and columns that are computed.
//!
//! Afterwards a table is the name of one in the catalog, or a subquery. A column is a name, and the options are one struct.

use datafusion::common::{DataFusionError, Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DictionaryField, Expr, FunctionArg, FunctionArgExpr, Ident, ObjectName, SelectItem,
    Spanned, TableFactor, Value,
};

use crate::dialect::build::{column, named, select_with, star, table_call, text, unnamed_argument};
use crate::dialect::search::{
    as_call, find_own, is_aggregate, is_volatile, leading_name, lower_name, plain_arguments, without_brackets,
};
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::{derived, error_at, select_from, table};
use crate::functions::docs;

/// The names that the functions' documentation gives to parameters that are tables.
const TABLE_PARAMETERS: [&str; 3] = ["table", "expected", "actual"];
/// The option that names a column.
const WEIGHT: &str = "weight";
/// DuckDB's and Spark's names for the readers' options.
const OTHER_NAMES: [(&str, &str); 5] = [
    ("delim", "delimiter"),
    ("sep", "delimiter"),
    ("nullstr", "nulls"),
    ("nullvalue", "nulls"),
    ("dateformat", "date_format"),
];

/// The parameters before the options. `None` for a function that is not ctrsql's.
fn parameters(function: &ObjectName) -> Option<Vec<&'static str>> {
    let name = lower_name(function);
    let (_, listed) = docs().into_iter().find(|doc| doc.name == name)?.syntax.split_once('(')?;
    Some(listed.split(['[', ')']).next()?.split(',').map(str::trim).collect())
}

/// How many of the first arguments are tables.
pub fn table_count(function: &ObjectName) -> usize {
    parameters(function).into_iter().flatten().take_while(|name| TABLE_PARAMETERS.contains(name)).count()
}

fn fault(function: &ObjectName, at: &impl Spanned, message: &str) -> DataFusionError {
    error_at(at.span(), format!("{function}: {message}"))
}

pub fn rewrite(factor: &mut TableFactor, with_queries: &[String], state: &SessionState) -> Result<()> {
    let TableFactor::Table { name, args: Some(given), .. } = factor else { return Ok(()) };
    let Some(parameters) =
        parameters(name).filter(|_| state.table_functions().contains_key(&lower_name(name)))
    else {
        return match given.args.iter().find(|argument| matches!(argument, FunctionArg::Named { .. })) {
            Some(argument) if state.table_functions().contains_key(&lower_name(name)) => {
                Err(fault(name, argument, "takes no argument by name; give them in order"))
            }
            _ => Ok(()),
        };
    };
    let tables = table_count(name);
    let mut arguments = in_order(name, &given.args, &parameters, tables)?;
    if tables > 0 && arguments.len() >= parameters.len() {
        let (sources, rest) = arguments.split_at_mut(tables);
        let computed = computed_columns(name, rest, parameters.len() - tables, &sources[0], state)?;
        for source in sources {
            let Some((rows, is_in_catalog)) = source_of(source, with_queries, state) else { continue };
            if !computed.is_empty() {
                *source =
                    Expr::Subquery(select_with([vec![star()], computed.clone()].concat(), rows, |_| {})?);
            } else if !is_in_catalog && !matches!(source, Expr::Subquery(_)) {
                *source = Expr::Subquery(select_from("*", rows)?);
            }
        }
    }
    given.args = arguments.into_iter().map(unnamed_argument).collect();
    Ok(())
}

/// Puts each named argument in its parameter's place, or else among the options.
fn in_order(
    function: &ObjectName,
    given: &[FunctionArg],
    parameters: &[&str],
    tables: usize,
) -> Result<Vec<Expr>> {
    let (mut arguments, mut by_name) = (Vec::new(), Vec::new());
    for argument in given {
        // In a column's place, `click = 1` is a comparison.
        let is_column =
            tables > 0 && by_name.is_empty() && (tables..parameters.len()).contains(&arguments.len());
        match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
                left,
                op: BinaryOperator::Eq,
                right,
            })) if let (Expr::Identifier(name), false) = (&**left, is_column) => {
                by_name.push((name.clone(), *right.clone()));
            }
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
            | FunctionArg::ExprNamed {
                name: Expr::Identifier(name),
                arg: FunctionArgExpr::Expr(value),
                ..
            } => {
                by_name.push((name.clone(), value.clone()));
            }
            other => match plain_arguments(std::slice::from_ref(other)) {
                Some(value) => arguments.extend(value),
                None => {
                    return Err(fault(
                        function,
                        function,
                        &format!("cannot take {other}; give it a table, or a query in brackets"),
                    ));
                }
            },
        }
    }
    while let Some(parameter) = parameters.get(arguments.len())
        && let Some(index) = by_name.iter().position(|(name, _)| same_name(&name.value, parameter))
    {
        arguments.push(by_name.remove(index).1);
    }
    let Some((first, _)) = by_name.first() else { return Ok(arguments) };
    if let Some(missing) = parameters.get(arguments.len()) {
        return Err(error_at(first.span, format!("{function}: needs a value for {missing} before {first}")));
    }
    if arguments.len() == parameters.len() {
        arguments.push(Expr::Dictionary(Vec::new()));
    }
    let Some(Expr::Dictionary(options)) = arguments.last_mut() else {
        return Err(error_at(
            first.span,
            format!("{function}: give the options by name or as one {{name: value}}, not both"),
        ));
    };
    for (mut key, value) in by_name {
        if let Some((_, own)) = OTHER_NAMES.iter().find(|(other, _)| same_name(other, &key.value)) {
            (*own).clone_into(&mut key.value);
        }
        if options.iter().any(|option| same_name(&option.key.value, &key.value)) {
            return Err(error_at(
                key.span,
                format!("{function}: option '{}' is given twice; keep one", key.value),
            ));
        }
        options.push(DictionaryField { key, value: Box::new(value) });
    }
    Ok(arguments)
}

/// Replaces each expression among the first `count` arguments, and in the option `weight`, by the name of a new column.
fn computed_columns(
    function: &ObjectName,
    arguments: &mut [Expr],
    count: usize,
    source: &Expr,
    state: &SessionState,
) -> Result<Vec<SelectItem>> {
    let (columns, options) = arguments.split_at_mut(count);
    let weight = match options {
        [Expr::Dictionary(options)] => options.iter_mut().find(|option| same_name(&option.key.value, WEIGHT)),
        _ => None,
    };
    let mut items = Vec::new();
    for (argument, as_name) in columns
        .iter_mut()
        .map(|argument| (argument, column as fn(&str) -> Expr))
        .chain(weight.map(|option| (&mut *option.value, text as _)))
    {
        let has_star =
            |expr: &Expr| as_call(expr).is_some_and(|(_, arguments)| plain_arguments(arguments).is_none());
        let name = match without_brackets(argument) {
            Expr::Identifier(name) => name.value.clone(),
            Expr::CompoundIdentifier(parts)
                if parts.len() == 2 && same_name(&parts[0].to_string(), &source.to_string()) =>
            {
                parts[1].value.clone()
            }
            // A constant is the column's name, as in `'C' || $n`.
            expr if find_own(expr, |part| {
                leading_name(part).is_some() || has_star(part) || is_volatile(part, state)
            })
            .is_none() =>
            {
                continue;
            }
            expr => {
                if let Some(aggregate) = find_own(expr, |part| is_aggregate(part, state)) {
                    return Err(fault(
                        function,
                        &aggregate,
                        &format!(
                            "cannot take the aggregate {aggregate} as a column; compute it in the table's query"
                        ),
                    ));
                }
                let item = named(expr.clone(), &expr.to_string());
                if !items.contains(&item) {
                    items.push(item);
                }
                expr.to_string()
            }
        };
        *argument = as_name(&name);
    }
    Ok(items)
}

/// Literals, or several joined by `||`.
fn literal_text(expr: &Expr) -> Option<String> {
    match without_brackets(expr) {
        Expr::BinaryOp { left, op: BinaryOperator::StringConcat, right } => {
            Some(literal_text(left)? + &literal_text(right)?)
        }
        Expr::Value(literal) => match &literal.value {
            Value::SingleQuotedString(text) | Value::Number(text, _) => Some(text.clone()),
            _ => None,
        },
        _ => None,
    }
}

/// What would follow `FROM` to read `argument`, and whether the function can look it up in the catalog itself.
fn source_of(argument: &Expr, with_queries: &[String], state: &SessionState) -> Option<(TableFactor, bool)> {
    let parts = match without_brackets(argument) {
        Expr::Subquery(query) => return Some((derived(query.clone(), None), false)),
        Expr::Identifier(name) => vec![name.clone()],
        Expr::CompoundIdentifier(parts) => parts.clone(),
        expr @ Expr::Function(call) => {
            let (_, arguments) =
                as_call(expr).filter(|(name, _)| state.table_functions().contains_key(name))?;
            return Some((table_call(call.name.clone(), arguments.to_vec()), false));
        }
        expr => {
            let written = literal_text(expr)?;
            let name = TableReference::parse_str_normalized(&written, true);
            let tables =
                state.schema_for_ref(name.clone()).map(|schema| schema.table_names()).unwrap_or_default();
            let is_table = tables.iter().chain(with_queries).any(|table| {
                same_name(table, name.table()) && (name.schema().is_none() || tables.contains(table))
            });
            if !is_table && (written.contains(['/', '.', '*']) || std::path::Path::new(&written).exists()) {
                return Some((table(Ident::with_quote_and_span('\'', expr.span(), written).into()), false));
            }
            name.to_vec().into_iter().map(|part| Ident::with_quote_and_span('`', expr.span(), part)).collect()
        }
    };
    let is_with_query =
        matches!(&parts[..], [name] if with_queries.iter().any(|query| same_name(query, &name.value)));
    Some((table(parts.into()), !is_with_query))
}
