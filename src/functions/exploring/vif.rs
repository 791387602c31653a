use std::sync::Arc;

use datafusion::common::Result;

use super::numeric_table::NumericTable;
use crate::error::sql_error;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "vif",
    section: Section::Exploring,
    syntax: "vif(table [, options])",
    description: "The collinearity of up to 1,000 numeric and boolean columns, from one pass: `name`, the variance \
        inflation factor `vif`, the `r2` of regressing the column on the others and an intercept, and the `rows` with \
        no value missing, over which it is taken. `vif` is 1 / (1 - `r2`): infinite for a linear function of other \
        columns, and NULL for a constant.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE t AS SELECT value AS x, value * value AS square, value % 3 AS noise FROM range(20);\n\
        SELECT name, round(vif, 3) AS vif, rows FROM vif(t);",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 1, plan };

struct Row {
    name: Arc<str>,
    vif: Option<f64>,
    rows: f64,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("name", Cell::Text(|row| Some(&*row.name))),
    ("vif", Cell::Number(|row| row.vif)),
    ("r2", Cell::Number(|row| Some(1.0 - 1.0 / row.vif?))),
    ("rows", Cell::Integer(|row| Some(row.rows as i64))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let mut table = NumericTable::new(call)?;
    table.needs_complete_rows = true;
    Ok(Computation::of_rows(COLUMNS, table, run))
}

async fn run(table: NumericTable, passes: Passes) -> Result<Vec<Row>> {
    let (pairs, lease) = table.pairs(&passes).await?;
    let (width, rows) = (table.names.len(), pairs.get(0, 0).rows());
    let factors = passes.compute(move || pairs.inflation(width, &lease).map_err(sql_error)).await?;
    Ok(table.names.into_iter().zip(factors).map(|(name, vif)| Row { name, vif, rows }).collect())
}
