use ctrsql_learn::stats::binning::{Bin, Binning};
use ctrsql_learn::stats::contingency::ContingencyTable;
use datafusion::common::Result;

use super::binning::{self, MAX_LEVELS, NUMBERS};
use super::columns::{COUNTABLE, is_countable};
use super::counting::Counting;
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::source::WEIGHT;
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "woe",
    section: Section::Exploring,
    syntax: "woe(table, column, label [, options])",
    description: "The weight of evidence of each [bin](exploring.md#bins) of a column: `bin`, `value`, `low`, `high` and \
        `levels` as in `histogram`, then `rows`, `positives`, `rate`, `woe` and the bin's part of the \
        `information_value`. `woe` is the log of the bin's share of the clicks over its share of the non-clicks, so it \
        is positive where the rate is above average. The last two are NULL with one class.",
    options: &[binning::bins("10"), binning::method("'quantile'"), NUMBERS, MAX_LEVELS, WEIGHT],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        SELECT value, rows, positives, round(woe, 4) AS woe FROM woe(clicks, site_category, click, {max_levels: 3});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 3, plan };

struct Row {
    number: i64,
    bin: Bin,
    /// The weight of evidence and the information value.
    evidence: Option<(f64, f64)>,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("bin", Cell::Integer(|row| Some(row.number))),
    ("value", Cell::Text(|row| Some(row.bin.name.as_str()))),
    ("low", Cell::Number(|row| Some(row.bin.range?[0]))),
    ("high", Cell::Number(|row| Some(row.bin.range?[1]))),
    ("levels", Cell::Integer(|row| Some(row.bin.levels as i64))),
    ("rows", Cell::Number(|row| Some(row.bin.weight()))),
    ("positives", Cell::Number(|row| Some(row.bin.weights[1]))),
    ("rate", Cell::Number(|row| Some(row.bin.weights[1] / row.bin.weight()))),
    ("woe", Cell::Number(|row| Some(row.evidence?.0))),
    ("information_value", Cell::Number(|row| Some(row.evidence?.1))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let position = source.typed(source.column(&call.args[1])?, "column", COUNTABLE, is_countable)?;
    let mut targets = vec![source.label(&call.args[2])?];
    targets.extend(source.weight(&call.options)?);
    let job = (Counting::new(&source, &[position], &targets)?, binning::read(&call.options)?);
    Ok(Computation::of_rows(COLUMNS, job, run))
}

async fn run((counting, binning): (Counting, Binning), passes: Passes) -> Result<Vec<Row>> {
    let mut bins = counting.bins(passes, binning).await?;
    bins.retain(|bin| bin.weight() > 0.0);
    let table = ContingencyTable::new(&bins);
    let evidence: Vec<_> = bins.iter().map(|bin| Some(table.as_ref()?.weight_of_evidence(bin))).collect();
    Ok((0..).zip(bins).zip(evidence).map(|((number, bin), evidence)| Row { number, bin, evidence }).collect())
}
