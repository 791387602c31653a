use ctrsql_learn::stats::deciles::{Group, groups};
use datafusion::common::Result;

use super::ranked_table::RankedTable;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::source::WEIGHT;
use crate::functions::support::table::{Cell, Computation, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "deciles",
    section: Section::Metrics,
    syntax: "deciles(table, label, p [, options])",
    description: "Ten equal groups of rows, from `decile` 1 with the highest scores: `rows`, `positives`, `min_p`, \
        `max_p`, `actual_rate`, `predicted_rate` and `lift` (the actual rate over that of all rows); and down to that \
        group, `gain` (the share of all clicks), `cumulative_lift` and `ks` (how far the gain is from the share of \
        non-clicks). Rows that tie across a boundary are divided in proportion, so counts may have fractions. Rows \
        with a NULL are skipped.",
    options: &[WEIGHT, option("groups", "10", "how many groups, up to 10,000")],
    example: "CREATE TABLE scored AS SELECT * FROM (VALUES (0, 0.125), (0, 0.25), (1, 0.5), (1, 0.75)) AS t(click, p);\n\
        SELECT decile, rows, actual_rate, predicted_rate, gain, lift, ks FROM deciles(scored, click, p, {groups: 2});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 3, plan };

const COLUMNS: &[(&str, Cell<Group>)] = &[
    ("decile", Cell::Integer(|group| Some(group.number as i64))),
    ("rows", Cell::Number(|group| Some(group.rows))),
    ("positives", Cell::Number(|group| Some(group.weights[1]))),
    ("min_p", Cell::Number(|group| Some(group.range?[0]))),
    ("max_p", Cell::Number(|group| Some(group.range?[1]))),
    ("actual_rate", Cell::Number(Group::rate)),
    ("predicted_rate", Cell::Number(|group| Some(group.mean_score))),
    ("gain", Cell::Number(|group| group.confusion.recall())),
    ("lift", Cell::Number(|group| group.lift(group.rate()))),
    ("cumulative_lift", Cell::Number(|group| group.lift(group.confusion.precision()))),
    ("ks", Cell::Number(|group| group.confusion.ks_distance())),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let count = call.options.or_default().integer("groups", 1..=10_000)?;
    let table = RankedTable::new(call, count as usize)?;
    Ok(Computation::of_rows(COLUMNS, table, |table, passes| table.walk(passes, groups)))
}
