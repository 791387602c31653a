use std::sync::Arc;

use datafusion::common::Result;

use super::numeric_table::NumericTable;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "correlations",
    section: Section::Exploring,
    syntax: "correlations(table [, options])",
    description: "The whole correlation matrix of up to 1,000 numeric and boolean columns, from one pass: `a`, `b`, \
        `correlation`, and the `rows` in which both have a value, over which it is taken. It is NULL where either is \
        constant. `WHERE a < b` keeps each pair once.",
    options: &[
        option(
            "method",
            "'pearson'",
            "or `'spearman'`, the correlation of ranks, which holds the columns in memory",
        ),
        INCLUDE,
        EXCLUDE,
    ],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        SELECT a, b, round(correlation, 4) AS correlation, rows\n\
        FROM correlations(clicks, {include: ['click', 'C20', 'C21'], method: 'spearman'}) WHERE a < b;",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 1, plan };

struct Row {
    a: Arc<str>,
    b: Arc<str>,
    correlation: Option<f64>,
    rows: f64,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("a", Cell::Text(|row| Some(&*row.a))),
    ("b", Cell::Text(|row| Some(&*row.b))),
    ("correlation", Cell::Number(|row| row.correlation)),
    ("rows", Cell::Integer(|row| Some(row.rows as i64))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let of_ranks = call.options.or_default().choice("method", &[("pearson", false), ("spearman", true)])?;
    Ok(Computation::of_rows(COLUMNS, (NumericTable::new(call)?, of_ranks), run))
}

async fn run((table, of_ranks): (NumericTable, bool), passes: Passes) -> Result<Vec<Row>> {
    let (pairs, _lease) =
        if of_ranks { table.ranked_pairs(&passes).await? } else { table.pairs(&passes).await? };
    let width = table.names.len();
    let row = |cell: usize| {
        let (a, b) = (cell / width, cell % width);
        let pair = pairs.get(a, b);
        let (a, b) = (Arc::clone(&table.names[a]), Arc::clone(&table.names[b]));
        Row { a, b, correlation: pair.correlation(), rows: pair.rows() }
    };
    Ok((0..width * width).map(row).collect())
}
