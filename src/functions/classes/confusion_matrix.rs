use std::sync::Arc;

use ctrsql_learn::stats::ratio;
use datafusion::arrow::array::{ArrayRef, Float64Array, StringViewArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType::{Float64, Utf8View};
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;

use super::confusion::Confusion;
use crate::functions::support::arguments::Kind;
use crate::functions::support::binding::Call;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::table::{Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "confusion_matrix",
    section: Section::Metrics,
    syntax: "confusion_matrix(table, label, predicted [, options])",
    description: "A row for each `actual` and each `predicted` class, in order: their `rows`, and those as a `share` of \
        the actual class's. `predicted` is a class, or the list from `class_probabilities`. Rows with a NULL are skipped.",
    options: &[option(
        "weight",
        "",
        "the name, as text, of a column that says how many rows each stands for",
    )],
    example: "CREATE TABLE scored AS SELECT * FROM (VALUES ('a', 'a'), ('a', 'b'), ('b', 'b')) AS t(label, guess);\n\
        SELECT * FROM confusion_matrix(scored, label, guess);",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 3, plan };

fn plan(call: &TableCall) -> Result<Computation> {
    let source = call.source(0)?;
    let mut positions = vec![source.column(&call.args[1])?, source.column(&call.args[2])?];
    let args = positions.iter().map(|&position| source.expr(position)).collect();
    Call { doc: &DOC, args, schema: source.plan.schema(), time_zone: None }
        .check_types(&[Kind::Class, Kind::PredictedClass])?;
    positions.extend(source.weight(&call.options)?);
    let columns = [("actual", Utf8View), ("predicted", Utf8View), ("rows", Float64), ("share", Float64)];
    Ok(Computation::new(&columns, source.select(&positions)?, run))
}

async fn run(input: LogicalPlan, passes: Passes) -> Result<Vec<ArrayRef>> {
    let parts = passes.fold(&input, Confusion::default, |part, batch| part.add(batch.columns())).await?;
    let mut whole = Confusion::default();
    parts.into_iter().try_for_each(|part| whole.merge(part))?;
    let (names, cells) = whole.in_order();
    let (count, names) = (names.len(), StringViewArray::from_iter_values(names));
    let (mut rows, mut totals) = (vec![0.0; count * count], vec![0.0; count]);
    for (actual, predicted, weight) in cells {
        rows[actual * count + predicted] = weight;
        totals[actual] += weight;
    }
    let classes = |class_of: fn(usize, usize) -> usize| {
        take(
            &names,
            &UInt32Array::from_iter_values((0..rows.len()).map(|cell| class_of(cell, count) as u32)),
            None,
        )
    };
    let (actual, predicted) = (classes(|cell, count| cell / count)?, classes(|cell, count| cell % count)?);
    let shares: Float64Array =
        rows.iter().enumerate().map(|(cell, &own)| ratio(own, totals[cell / count])).collect();
    Ok(vec![actual, predicted, Arc::new(Float64Array::from(rows)), Arc::new(shares)])
}
