use ctrsql_learn::stats::binning::{Binning, Bins};
use ctrsql_learn::stats::contingency::{ContingencyTable, Drift};
use ctrsql_learn::stats::level::KeyType;
use ctrsql_learn::stats::levels::Levels;
use ctrsql_learn::stats::ratio;
use datafusion::common::{Result, plan_err};

use super::binning::{self, MAX_LEVELS, NUMBERS};
use super::columns::{COUNTABLE, is_countable, is_wanted, names};
use super::counting::{CountedColumn, Counting, RowWeights};
use crate::functions::support::arguments::describe;
use crate::functions::support::column_list::{EXCLUDE, INCLUDE, find_name};
use crate::functions::support::doc::{FunctionDoc, Section};
use crate::functions::support::source::Source;
use crate::functions::support::table::{Cell, Computation, Passes, TableCall, TableFunction};

static DOC: FunctionDoc = FunctionDoc {
    name: "drift",
    section: Section::Exploring,
    syntax: "drift(expected, actual [, options])",
    description: "How each column of one table differs in another, from one pass over each: `name`; `psi`, the \
        population stability index over [bins](exploring.md#bins); `ks`, the exact two-sample Kolmogorov-Smirnov \
        statistic, for numbers; `unseen_share`, the share of the values in `actual` that `expected` never has; \
        `unseen_levels`, how many distinct ones those are; and `pooled_levels`, how many share the bin `(other)`. \
        Columns are matched by name, and one that a table lacks is left out with a warning.",
    options: &[INCLUDE, EXCLUDE, binning::bins("10"), binning::method("'quantile'"), NUMBERS, MAX_LEVELS],
    example: "CREATE TABLE clicks AS SELECT * FROM 'data/avazu_sample.csv';\n\
        CREATE VIEW early AS SELECT * FROM clicks WHERE hour < 14102600;\n\
        CREATE VIEW late AS SELECT * FROM clicks WHERE hour >= 14102600;\n\
        SELECT name, round(psi, 4) AS psi, round(ks, 4) AS ks, round(unseen_share, 4) AS unseen_share\n\
        FROM drift(early, late, {include: ['hour', 'site_id', 'C21']});",
};

pub static FUNCTION: TableFunction = TableFunction { doc: &DOC, arguments: 2, plan };

#[derive(Clone)]
struct Job {
    expected: Counting,
    actual: Counting,
    binning: Binning,
    /// The columns that only one table has.
    unmatched: Vec<String>,
}

struct Row {
    name: String,
    psi: Option<f64>,
    drift: Drift,
    pooled_levels: u64,
}

const COLUMNS: &[(&str, Cell<Row>)] = &[
    ("name", Cell::Text(|row| Some(row.name.as_str()))),
    ("psi", Cell::Number(|row| row.psi)),
    ("ks", Cell::Number(|row| row.drift.ks)),
    ("unseen_share", Cell::Number(|row| row.drift.unseen_share)),
    ("unseen_levels", Cell::Integer(|row| Some(row.drift.unseen_levels as i64))),
    ("pooled_levels", Cell::Integer(|row| Some(row.pooled_levels as i64))),
];

fn plan(call: &TableCall) -> Result<Computation> {
    let sources = [call.source(0)?, call.source(1)?];
    let (expected_names, actual_names) = (names(&sources[0]), names(&sources[1]));
    let matches = expected_names.iter().map(|name| find_name(actual_names.iter().copied(), name));
    let matches: Vec<Option<usize>> = matches.collect::<Result<_>>()?;
    let added = (0..actual_names.len()).filter(|position| !matches.contains(&Some(*position)));
    let all: Vec<&str> =
        expected_names.iter().copied().chain(added.map(|position| actual_names[position])).collect();
    let (mut positions, mut unmatched) = ([Vec::new(), Vec::new()], Vec::new());
    for name in call.included(&all)? {
        let own = expected_names.iter().position(|other| *other == name);
        let Some((own, matched)) = own.and_then(|own| Some((own, matches[own]?))) else {
            unmatched.push(name);
            continue;
        };
        let is_usable = |source: &Source, position: usize| {
            is_wanted(call, &source.fields()[position], is_countable, COUNTABLE)
        };
        if is_usable(&sources[0], own)? || is_usable(&sources[1], matched)? {
            positions[0].push(own);
            positions[1].push(matched);
        }
    }
    if positions[0].is_empty() {
        return plan_err!(
            "{} and {} share no column that is {COUNTABLE}; give their columns the same names, or exclude fewer",
            sources[0].name,
            sources[1].name
        );
    }
    let mut expected = Counting::new(&sources[0], &positions[0], &[])?;
    let mut actual = Counting::new(&sources[1], &positions[1], &[])?;
    actual.row_weights = RowWeights::Fixed([0.0, 1.0]);
    for (ours, theirs) in expected.columns.iter_mut().zip(&mut actual.columns) {
        let keys = Some(common_keys(ours, theirs, &sources)?);
        (ours.keys, theirs.keys, theirs.name) = (keys, keys, ours.name.clone());
    }
    let binning = binning::read(&call.options)?;
    Ok(Computation::of_rows(COLUMNS, Job { expected, actual, binning, unmatched }, run))
}

/// A key type that gives equal values of the two columns equal keys.
fn common_keys(expected: &CountedColumn, actual: &CountedColumn, sources: &[Source; 2]) -> Result<KeyType> {
    match (expected.keys, actual.keys) {
        (Some(keys), _) if actual.data_type.is_null() => Ok(keys),
        (_, Some(keys)) if expected.data_type.is_null() => Ok(keys),
        (Some(a), Some(b)) if a == b => Ok(a),
        (Some(a), Some(b)) if a != KeyType::Text && b != KeyType::Text => Ok(KeyType::Double),
        _ => plan_err!(
            "column {} is {} in {} but {} in {}; cast one in a view, or exclude it",
            expected.name,
            describe(&expected.data_type),
            sources[0].name,
            describe(&actual.data_type),
            sources[1].name
        ),
    }
}

async fn run(job: Job, passes: Passes) -> Result<Vec<Row>> {
    let Job { expected, actual, binning, unmatched } = job;
    if !unmatched.is_empty() {
        let names = unmatched.join(", ");
        passes.runtime.monitor.warn(&format!("{}: left out what only one table has: {names}", DOC.name));
    }
    actual.run_after(Some(expected), passes, move |column, levels| row(column, levels, &binning)).await
}

fn row(column: &CountedColumn, levels: &Levels, binning: &Binning) -> ctrsql_learn::Result<Row> {
    let is_by_category = binning.is_by_category(levels.keys);
    // Quantiles are those of the expected table. A level that is common in either table has a bin.
    let multipliers = match is_by_category {
        true => levels.present().map(|rows| ratio(1.0, rows).unwrap_or(0.0)),
        false => [1.0, 0.0],
    };
    let Bins { bins, pooled_levels } = binning.apply(levels, multipliers)?;
    let drift = Drift::of(levels)?;
    Ok(Row {
        name: column.name.clone(),
        psi: ContingencyTable::new(&bins).as_ref().map(ContingencyTable::divergence),
        drift: Drift { ks: drift.ks.filter(|_| !is_by_category), ..drift },
        pooled_levels,
    })
}
