use ctrsql_learn::stats::binning::{Binning, Bins};
use ctrsql_learn::stats::chi_square::ChiSquare;
use ctrsql_learn::stats::contingency::ContingencyTable;
use ctrsql_learn::stats::levels::Levels;
use datafusion::common::Result;

use super::binning::{self, MAX_LEVELS, NUMBERS};
use super::columns::{COUNTABLE, is_countable, select_columns};
use super::counting::{CountedColumn, Counting};
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::source::WEIGHT;
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "rank_features",
    section: Section::Exploring,
    syntax: "rank_features(table, label [, options])",
    description: "How much each other column says about the label, most first, from one pass: `name`, \
        `information_value`, and Pearson's `chi_square` with its `p_value` and `degrees_of_freedom`, all over the bins \
        that `woe` shows and all NULL with one class. `levels` counts the column's distinct values, and \
        `pooled_levels` those that share the bin `(other)`.",
    options: &[
        INCLUDE,
        EXCLUDE,
        binning::bins("10"),
        binning::method("'quantile'"),
        NUMBERS,
        MAX_LEVELS,
        WEIGHT,
    ],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        SELECT name, round(information_value, 4) AS information_value, round(chi_square, 1) AS chi_square, pooled_levels\n\
        FROM rank_features(clicks, click, {include: ['site_*', 'banner_pos']});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 2, plan };

struct Row {
    name: String,
    information_value: Option<f64>,
    test: Option<ChiSquare>,
    levels: u64,
    pooled_levels: u64,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("name", Cell::Text(|row| Some(row.name.as_str()))),
    ("information_value", Cell::Number(|row| row.information_value)),
    ("chi_square", Cell::Number(|row| Some(row.test.as_ref()?.statistic))),
    ("p_value", Cell::Number(|row| Some(row.test.as_ref()?.p_value))),
    ("degrees_of_freedom", Cell::Integer(|row| Some(row.test.as_ref()?.degrees_of_freedom as i64))),
    ("levels", Cell::Integer(|row| Some(row.levels as i64))),
    ("pooled_levels", Cell::Integer(|row| Some(row.pooled_levels as i64))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let mut targets = vec![source.label(&call.args[1])?];
    targets.extend(source.weight(&call.options)?);
    let positions = select_columns(call, &source, &targets, is_countable, COUNTABLE)?;
    let job = (Counting::new(&source, &positions, &targets)?, binning::read(&call.options)?);
    Ok(Computation::of_rows(COLUMNS, job, run))
}

async fn run((counting, binning): (Counting, Binning), passes: Passes) -> Result<Vec<Row>> {
    let mut rows = counting.run(passes, move |column, levels| row(column, levels, &binning)).await?;
    let value = |row: &Row| row.information_value.unwrap_or(0.0);
    rows.sort_by(|a, b| value(b).total_cmp(&value(a)));
    Ok(rows)
}

fn row(column: &CountedColumn, levels: &Levels, binning: &Binning) -> ctrsql_learn::Result<Row> {
    let Bins { bins, pooled_levels } = binning.apply(levels, [1.0; 2])?;
    let table = ContingencyTable::new(&bins);
    Ok(Row {
        name: column.name.clone(),
        information_value: table.as_ref().map(ContingencyTable::divergence),
        test: table.as_ref().map(ContingencyTable::chi_square),
        levels: bins.iter().map(|bin| bin.levels).sum(),
        pooled_levels,
    })
}
