use ctrsql_learn::stats::levels::Levels;
use ctrsql_learn::stats::ratio;
use ctrsql_learn::stats::summary::Summary;
use datafusion::common::Result;

use super::columns::select_columns;
use super::counting::{CountedColumn, Counting};
use crate::functions::support::arguments::describe;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::table::{Cell, Computation, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "profile",
    section: Section::Exploring,
    syntax: "profile(table [, options])",
    description: "A row for each column, exact and from one pass: `name`, `data_type`, `rows`, `missing` (NULL or NaN), \
        `missing_share` and `levels` (distinct values); for numbers `mean`, `stddev`, `min`, `q25`, `median`, `q75` \
        and `max`; the most frequent value as text, `mode`, with `mode_count`; and for text, booleans and dates \
        `min_text` and `max_text`.",
    options: &[INCLUDE, EXCLUDE],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        SELECT name, missing, levels, min, median, max, mode, mode_count\n\
        FROM profile(clicks, {include: ['click', 'site_*', 'C20']});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 1, plan };

struct Row {
    name: String,
    data_type: String,
    rows: f64,
    missing: f64,
    summary: Option<Summary>,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("name", Cell::Text(|row| Some(row.name.as_str()))),
    ("data_type", Cell::Text(|row| Some(row.data_type.as_str()))),
    ("rows", Cell::Integer(|row| Some(row.rows as i64))),
    ("missing", Cell::Integer(|row| Some(row.missing as i64))),
    ("missing_share", Cell::Number(|row| ratio(row.missing, row.rows))),
    ("levels", Cell::Integer(|row| Some(row.summary.as_ref()?.levels as i64))),
    ("mean", Cell::Number(|row| row.summary.as_ref()?.mean)),
    ("stddev", Cell::Number(|row| row.summary.as_ref()?.deviation)),
    ("min", Cell::Number(|row| row.summary.as_ref()?.quartiles[0])),
    ("q25", Cell::Number(|row| row.summary.as_ref()?.quartiles[1])),
    ("median", Cell::Number(|row| row.summary.as_ref()?.quartiles[2])),
    ("q75", Cell::Number(|row| row.summary.as_ref()?.quartiles[3])),
    ("max", Cell::Number(|row| row.summary.as_ref()?.quartiles[4])),
    ("mode", Cell::Text(|row| Some(row.summary.as_ref()?.mode.as_ref()?.0.as_str()))),
    ("mode_count", Cell::Integer(|row| Some(row.summary.as_ref()?.mode.as_ref()?.1 as i64))),
    ("min_text", Cell::Text(|row| Some(row.summary.as_ref()?.texts.as_ref()?[0].as_str()))),
    ("max_text", Cell::Text(|row| Some(row.summary.as_ref()?.texts.as_ref()?[1].as_str()))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let mut counting =
        Counting::new(&source, &select_columns(call, &source, &[], |_| true, "of any type")?, &[])?;
    // Users run a profile to find such values.
    counting.allows_infinity = true;
    Ok(Computation::of_rows(COLUMNS, counting, |counting, passes| counting.run(passes, row)))
}

fn row(column: &CountedColumn, levels: &Levels) -> ctrsql_learn::Result<Row> {
    let CountedColumn { name, data_type, keys } = column;
    Ok(Row {
        name: name.clone(),
        data_type: if keys.is_some() { data_type.to_string() } else { describe(data_type) },
        rows: levels.present()[0] + levels.missing()[0],
        missing: levels.missing()[0],
        summary: keys.map(|_| Summary::of(levels)).transpose()?,
    })
}
