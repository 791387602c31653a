use ctrsql_learn::auc::Auc;
use ctrsql_learn::stats::curve::{Point, points};
use datafusion::common::Result;

use super::ranked_table::{MAX_POINTS, RankedTable};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::source::WEIGHT;
use crate::functions::support::table::{Cell, Computation, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "pr_curve",
    section: Section::Metrics,
    syntax: "pr_curve(table, label, p [, options])",
    description: "The precision-recall curve from the highest score down: `threshold`, and the `precision`, `recall` \
        and `f1` of predicting a click at that score or more. The best F1 of all thresholds is always among the \
        points, so `ORDER BY f1 DESC LIMIT 1` finds it. With no clicks `recall` is NULL. Rows with a NULL are skipped.",
    options: &[WEIGHT, MAX_POINTS],
    example: "CREATE TABLE scored AS SELECT * FROM (VALUES (0, 0.1), (0, 0.4), (1, 0.35), (1, 0.8)) AS t(click, p);\n\
        SELECT threshold, recall, f1 FROM pr_curve(scored, click, p) ORDER BY f1 DESC LIMIT 1;",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 3, plan };

const COLUMNS: &[(&str, Cell<Point>)] = &[
    ("threshold", Cell::Number(|point| point.threshold)),
    ("precision", Cell::Number(|point| point.confusion.precision())),
    ("recall", Cell::Number(|point| point.confusion.recall())),
    ("f1", Cell::Number(|point| point.confusion.f1())),
];

fn plan(call: &TableCall) -> Result<Computation> {
    Ok(Computation::of_rows(COLUMNS, RankedTable::for_curve(call)?, |table, passes| table.walk(passes, rows)))
}

/// Leaves out the start, which has no precision.
fn rows(scores: &mut Auc, most: usize) -> ctrsql_learn::Result<Vec<Point>> {
    let mut points = points(scores, most.saturating_add(1))?;
    points.retain(|point| point.threshold.is_some());
    Ok(points)
}
