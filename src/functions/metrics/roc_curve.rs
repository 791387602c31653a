use ctrsql_learn::stats::curve::{Point, points};
use datafusion::common::Result;

use super::ranked_table::{MAX_POINTS, RankedTable};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::source::WEIGHT;
use crate::functions::support::table::{Cell, Computation, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "roc_curve",
    section: Section::Metrics,
    syntax: "roc_curve(table, label, p [, options])",
    description: "The ROC curve from (0, 0) to (1, 1): `threshold`, and the shares of the non-clicks (`fpr`) and of \
        the clicks (`tpr`) that score that or more. The first point has a NULL threshold. The point of the KS \
        statistic is always among them. The rate of a class with no rows is NULL. Rows with a NULL are skipped.",
    options: &[WEIGHT, MAX_POINTS],
    example: "CREATE TABLE scored AS SELECT * FROM (VALUES (0, 0.1), (0, 0.4), (1, 0.35), (1, 0.8)) AS t(click, p);\n\
        SELECT * FROM roc_curve(scored, click, p);",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 3, plan };

const COLUMNS: &[(&str, Cell<Point>)] = &[
    ("threshold", Cell::Number(|point| point.threshold)),
    ("fpr", Cell::Number(|point| point.confusion.false_positive_rate())),
    ("tpr", Cell::Number(|point| point.confusion.recall())),
];

fn plan(call: &TableCall) -> Result<Computation> {
    Ok(Computation::of_rows(COLUMNS, RankedTable::for_curve(call)?, |table, passes| {
        table.walk(passes, points)
    }))
}
