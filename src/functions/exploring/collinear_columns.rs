use std::sync::Arc;

use ctrsql_learn::stats::correlation::Explained;
use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, StringViewArray};
use datafusion::arrow::datatypes::DataType::{Boolean, Float64, Utf8View};
use datafusion::common::Result;

use super::numeric_table::NumericTable;
use crate::error::sql_error;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::{Options, Setting};
use crate::functions::support::table::{Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "collinear_columns",
    section: Section::Exploring,
    syntax: "collinear_columns(table [, options])",
    description: "Which of up to 1,000 numeric and boolean columns add nothing to those before them, from one pass. Each \
        `name` has its `vif` against the earlier columns that are kept, `is_collinear` if that is over `max_vif`, and the \
        `nearest` of those columns by correlation. A collinear column is not kept. A missing value counts as about its \
        column's mean, and a constant has a NULL `vif`.",
    options: &[
        option(
            "first",
            "",
            "a list of columns to take first, in this order; the others follow in the table's",
        ),
        option("max_vif", "10", "10 is an R² of 0.9"),
        INCLUDE,
        EXCLUDE,
    ],
    example: "CREATE TABLE t AS SELECT value % 7 AS a, value % 5 AS b, value % 7 + value % 5 AS total FROM range(35);\n\
        SELECT name, round(vif, 2) AS vif, is_collinear, nearest FROM collinear_columns(t, {first: ['total']});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 1, plan };

#[derive(Clone)]
struct Job {
    table: NumericTable,
    order: Vec<usize>,
    max_vif: f64,
}

fn plan(call: &TableCall) -> Result<Computation> {
    let (table, source) = (NumericTable::new(call)?, call.source(0)?);
    let mut first = Vec::new();
    for name in call.options.texts("first")?.unwrap_or_default() {
        first.push(source.fields()[source.column_named(&name)?].name());
    }
    let mut order: Vec<usize> = (0..table.names.len()).collect();
    order.sort_by_cached_key(|&column| {
        first.iter().position(|name| ***name == *table.names[column]).unwrap_or(usize::MAX)
    });
    let in_range = |value: &Setting| value.as_number().filter(|vif| (1.0..=1e9).contains(vif));
    let read = |options: &Options, key: &str| options.read(key, "a number from 1 to 1e9", in_range);
    let job = Job { table, order, max_vif: call.options.or_default().get("max_vif", read)? };
    let columns = [("name", Utf8View), ("vif", Float64), ("is_collinear", Boolean), ("nearest", Utf8View)];
    Ok(Computation::new(&columns, job, run))
}

async fn run(Job { table, order, max_vif }: Job, passes: Passes) -> Result<Vec<ArrayRef>> {
    let (pairs, lease) = table.pairs(&passes).await?;
    let rows: Vec<Explained> =
        passes.compute(move || pairs.inflation_in_turn(&order, max_vif, &lease).map_err(sql_error)).await?;
    let name = |column: usize| &*table.names[column];
    Ok(vec![
        Arc::new(StringViewArray::from_iter_values(rows.iter().map(|row| name(row.column)))),
        Arc::new(rows.iter().map(|row| row.vif).collect::<Float64Array>()),
        Arc::new(
            rows.iter().map(|row| Some(row.vif.is_some_and(|vif| vif > max_vif))).collect::<BooleanArray>(),
        ),
        Arc::new(rows.iter().map(|row| row.nearest.map(name)).collect::<StringViewArray>()),
    ])
}
