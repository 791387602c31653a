use ctrsql_learn::stats::binning::{Bin, Binning};
use datafusion::common::Result;

use super::binning::{self, MAX_LEVELS, NUMBERS};
use super::columns::{COUNTABLE, is_countable};
use super::counting::Counting;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "histogram",
    section: Section::Exploring,
    syntax: "histogram(table, column [, options])",
    description: "A column's distribution, a row for each [bin](exploring.md#bins): `bin` (from 0), `value` (its name, \
        as text), `low` and `high` (for numbers), `levels` (distinct values in it), `rows` and `share`. Missing values \
        come last, as `(missing)`.",
    options: &[binning::bins("20"), binning::method("'width'"), NUMBERS, MAX_LEVELS],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        SELECT value, levels, rows FROM histogram(clicks, C20, {bins: 4});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 2, plan };

struct Row {
    number: i64,
    bin: Bin,
    share: f64,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("bin", Cell::Integer(|row| Some(row.number))),
    ("value", Cell::Text(|row| Some(row.bin.name.as_str()))),
    ("low", Cell::Number(|row| Some(row.bin.range?[0]))),
    ("high", Cell::Number(|row| Some(row.bin.range?[1]))),
    ("levels", Cell::Integer(|row| Some(row.bin.levels as i64))),
    ("rows", Cell::Integer(|row| Some(row.bin.weight() as i64))),
    ("share", Cell::Number(|row| Some(row.share))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let position = source.typed(source.column(&call.args[1])?, "column", COUNTABLE, is_countable)?;
    let job = (Counting::new(&source, &[position], &[])?, binning::read(&call.options)?);
    Ok(Computation::of_rows(COLUMNS, job, run))
}

async fn run((counting, binning): (Counting, Binning), passes: Passes) -> Result<Vec<Row>> {
    let bins = counting.bins(passes, binning).await?;
    let total: f64 = bins.iter().map(Bin::weight).sum();
    Ok((0..).zip(bins).map(|(number, bin)| Row { number, share: bin.weight() / total, bin }).collect())
}
