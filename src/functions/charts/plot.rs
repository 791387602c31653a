use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, plan_err};
use datafusion::logical_expr::Expr;

use super::spec::{Argument, ChartSpec, Sort, ValueKind};
use crate::charts::Kind;
use crate::charts::text::label;
use crate::functions::support::arguments::{describe, is_text, is_wildcard, plain, spell};
use crate::functions::support::binding::{Bound, BoundColumn, Call};
use crate::functions::support::column_list::own_name;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options_argument::take_options;

pub static DOC: FunctionDoc = FunctionDoc {
    name: "plot",
    section: Section::Charts,
    syntax: "plot(x, y [, series] [, options])",
    description: "An aggregate that makes a chart of its rows. The chart draws in the terminal and in a report, and \
        `COPY ... TO 'name.svg'` saves it as a picture. `x` is a number, date, timestamp, boolean or text, and `y` a \
        number. Each value of `series` gets its own line, markers or bars. In a heatmap `y` is like `x`, and the \
        third argument is the cell's value. A line or scatter of over 5,000 rows is thinned. Rows that cannot be \
        drawn are left out. The chart says when either has happened.",
    options: &[
        option(
            "kind",
            "",
            "`'line'`, `'scatter'`, `'bar'` or `'heatmap'`; without it, bars where `x` is text or boolean, and \
             otherwise a line",
        ),
        option("title", "", "the text above the chart"),
        option("x_label", "the name of `x`", "the text along the axis of `x`"),
        option("y_label", "the name of `y`", "the text along the axis of `y`"),
        option("series_label", "the name of `series`", "the text by the legend or the colour scale"),
        option("log_x", "false", "a logarithmic scale for `x`"),
        option("log_y", "false", "a logarithmic scale for `y`"),
        option(
            "sort",
            "",
            "bars go by `'x'`, or by `'y'` with the largest first; without it, words go by `y`, and numbers, \
             times and ranges by `x`",
        ),
    ],
    example: "SELECT plot(value, value * value, {title: 'Squares', y_label: 'square'}) AS chart FROM range(10);",
};

pub fn bind(mut call: Call) -> Result<Vec<Expr>> {
    if call.args.iter().any(is_wildcard) {
        return plan_err!("cannot take *; call it as {}", DOC.syntax);
    }
    let mut bound = take_options(&mut call)?;
    if !(2..=3).contains(&call.args.len()) {
        return call.wrong_count();
    }
    bound.columns =
        call.args.iter().map(|argument| BoundColumn { name: name(argument), as_category: false }).collect();
    let types = call.args.iter().map(|argument| call.type_of(argument)).collect::<Result<Vec<_>>>()?;
    spec(&bound, &types)?;
    call.args.push(bound.into_argument()?);
    Ok(call.args)
}

/// A column's or a field's name, or else the expression without the tables and types that the planner adds.
fn name(argument: &Expr) -> String {
    let rewritten = argument.clone().transform_down(|expr| {
        let name = match &expr {
            Expr::Column(_) | Expr::Literal(..) => Some(spell(&expr)),
            Expr::ScalarFunction(call) if call.name() == "get_field" => {
                call.args.last().and_then(|field| field.as_literal()?.try_as_str()?).map(str::to_owned)
            }
            _ => None,
        };
        let column = name.map(|name| Expr::Column(Column::new_unqualified(name)));
        Ok(column.map_or(Transformed::no(expr), Transformed::yes))
    });
    let bare = rewritten.map_or_else(|_| argument.clone(), |rewritten| rewritten.data);
    own_name(argument).or_else(|| own_name(&bare)).unwrap_or_else(|| spell(&bare))
}

/// Checks the options against the arguments' types.
pub fn spec(bound: &Bound, types: &[DataType]) -> Result<ChartSpec> {
    let options = bound.options(&DOC)?;
    if types.len() != bound.columns.len() || !(2..=3).contains(&types.len()) {
        return plan_err!("call it as {}", DOC.syntax);
    }
    let kinds = [Kind::Line, Kind::Scatter, Kind::Bar, Kind::Heatmap].map(|kind| (kind.name(), kind));
    let usual = if natural_kind(&types[0]) == Some(ValueKind::Name) { Kind::Bar } else { Kind::Line };
    let kind = options.choice("kind", &kinds)?.unwrap_or(usual);
    let sort = options.choice("sort", &[("x", Sort::X), ("y", Sort::Y)])?;
    if sort.is_some() && kind != Kind::Bar {
        return plan_err!(
            "option 'sort' is for bars, and this is a {}; remove it, or add kind: 'bar'",
            kind.name()
        );
    }
    if kind == Kind::Heatmap && types.len() < 3 {
        return plan_err!(
            "a heatmap needs each cell's value; call it as plot(x, y, value, {{kind: 'heatmap'}})"
        );
    }
    let mut arguments = Vec::new();
    for ((role, column), data_type) in ["x", "y", "series"].into_iter().zip(&bound.columns).zip(types) {
        let name = &column.name;
        let mut value_kind = value_kind(kind, role, name, data_type)?;
        if options.boolean(&format!("log_{role}"))? == Some(true) {
            if kind == Kind::Heatmap {
                return plan_err!("a heatmap's cells are evenly spaced; remove option 'log_{role}'");
            }
            if value_kind != ValueKind::Number {
                return plan_err!(
                    "option 'log_{role}' needs numbers, but {name} is {}; remove it",
                    describe(data_type)
                );
            }
            value_kind = ValueKind::Logarithm;
        }
        let is_zoned =
            value_kind == ValueKind::Timestamp && matches!(plain(data_type), DataType::Timestamp(_, Some(_)));
        let text = options.text(&format!("{role}_label"))?.unwrap_or_else(|| name.clone());
        arguments.push(Argument { label: label(&text) + if is_zoned { " (UTC)" } else { "" }, value_kind });
    }
    Ok(ChartSpec { kind, title: label(&options.text("title")?.unwrap_or_default()), sort, arguments })
}

fn natural_kind(data_type: &DataType) -> Option<ValueKind> {
    match plain(data_type) {
        DataType::Date32 | DataType::Date64 => Some(ValueKind::Date),
        DataType::Timestamp(..) => Some(ValueKind::Timestamp),
        name if is_text(name) || *name == DataType::Boolean => Some(ValueKind::Name),
        number if number.is_numeric() || number.is_null() => Some(ValueKind::Number),
        _ => None,
    }
}

fn value_kind(kind: Kind, role: &str, name: &str, data_type: &DataType) -> Result<ValueKind> {
    let found = describe(data_type);
    let is_measure = role == if kind == Kind::Heatmap { "series" } else { "y" };
    match natural_kind(data_type) {
        Some(ValueKind::Number) if is_measure => Ok(ValueKind::Number),
        _ if is_measure && *plain(data_type) == DataType::Boolean => Ok(ValueKind::Number),
        _ if is_measure && kind == Kind::Heatmap => {
            plan_err!(
                "a heatmap's value must be a number, but {name} is {found}; give it as the third argument"
            )
        }
        _ if is_measure => plan_err!(
            "y must be a number, but {name} is {found}; cast it, make it x, or use {{kind: 'heatmap'}}"
        ),
        Some(_) if role == "series" => Ok(ValueKind::Name),
        Some(value_kind) => Ok(value_kind),
        None => plan_err!(
            "{role} must be a number, date, timestamp, boolean or text, but {name} is {found}; cast it"
        ),
    }
}
