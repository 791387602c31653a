use std::sync::Arc;

use ctrsql_learn::prepare::bins::{self, Method, bin_of};
use ctrsql_learn::prepare::summary::Summary;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;

use super::fitting::{Fit, Fitting, method};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, Query, accumulator};
use crate::functions::support::arguments::{Kind, finite, is_wildcard, list_item};
use crate::functions::support::binding::Call;
use crate::functions::support::by_fitted::by_fitted;
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::functions::support::scalar::{Batch, ScalarFunction};
use crate::values::prepared::{BINS, Edges, RowCounts, Step};
use crate::values::{Layout, Recipe, VectorBuilder, Vectors};

const MAX_BINS: i64 = 10_000;

static FIT_DOC: FunctionDoc = FunctionDoc {
    name: "bins_fit",
    section: Section::Preparing,
    syntax: "bins_fit(x [, options])",
    description: "An aggregate that chooses the edges for `bins`, and shows them in its field `edges`. Equal values \
        share a bin, so heavy ties give fewer bins than were asked for. NULL and NaN are skipped.",
    options: &[
        option("bins", "10", "how many, at most 10,000"),
        option(
            "method",
            "'quantile'",
            "`'quantile'` for equal numbers of rows, exactly, or `'width'` for equal widths",
        ),
    ],
    example: "SELECT bins_fit(value, {bins: 4})['edges'] AS edges FROM generate_series(0, 100);",
};

static APPLY_DOC: FunctionDoc = FunctionDoc {
    name: "bins",
    section: Section::Preparing,
    syntax: "bins(fitted, x)",
    description: "The bin of `x`: how many edges lie at or below it, so 0 below the first. A rising list of edges may \
        stand in place of `fitted`; infinite ones, as in Spark's splits, are passed over. NULL for NULL and NaN.",
    options: &[],
    example: "SELECT age, bins([18, 65], age) AS bin FROM (VALUES (12), (18), (70)) AS t(age);",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &FIT_DOC,
    bind: |call| bind_with_options(call, &[Kind::Number("value")], 1, Settings::parse),
    returns: || BINS.data_type(),
    accumulator: accumulator::<Fitting<Settings>>,
    works_in_windows: false,
};

pub static APPLY: ScalarFunction = ScalarFunction { doc: &APPLY_DOC, bind, returns: || DataType::Int64, run };

struct Settings {
    name: &'static str,
    method: Method,
    bins: usize,
}

impl Fit for Settings {
    const DOC: &'static FunctionDoc = &FIT_DOC;
    const STEP: &'static Step = &BINS;

    fn parse(options: &Options) -> Result<Self> {
        let (name, method) = method(options, &[("quantile", Method::Quantile), ("width", Method::Width)])?;
        Ok(Self { name, method, bins: options.or_default().integer("bins", 1..=MAX_BINS)? as usize })
    }

    fn needs_rows(&self) -> bool {
        self.method == Method::Quantile
    }

    fn vectors(argument: &ArrayRef) -> Result<Vectors> {
        let mut vectors = VectorBuilder::with_capacity(argument.len(), argument.len());
        vectors.add_layout(Layout::new(1, Recipe::SparseVector));
        for value in &finite(argument)? {
            match value {
                Some(value) => vectors.push_entries(&mut [(0, value)]),
                None => vectors.push_null(),
            }
        }
        Vectors::new(&vectors.finish()?)
    }

    fn fit(&self, _: &Query, summary: &mut Summary, _: &Layout, rows: RowCounts) -> Result<ScalarValue> {
        Edges(bins::fit(summary, self.method, self.bins).map_err(sql_error)?)
            .value(rows, self.name, self.bins)
    }
}

fn bind(call: Call) -> Result<Vec<Expr>> {
    let first =
        call.args.first().filter(|first| !is_wildcard(first)).map(|first| call.type_of(first)).transpose()?;
    let is_list = first.as_ref().and_then(list_item).is_some();
    call.expect(
        &[if is_list { Kind::Numbers("edges") } else { Kind::Fitted(&BINS) }, Kind::Number("value")],
        2,
    )
}

fn run(batch: &Batch) -> Result<ArrayRef> {
    let (first, values) = (batch.argument(0)?, batch.argument(1)?);
    if list_item(first.data_type()).is_some() {
        return by_listed_edges(&first, &finite(&values)?);
    }
    by_fitted(batch, &batch.runtime.steps.edges, &[values], &DataType::Int64, |Edges(edges), arrays, _| {
        let bins: Int64Array = finite(&arrays[0])?.unary(|value| bin_of(edges, value) as i64);
        Ok(Arc::new(bins))
    })
}

fn by_listed_edges(lists: &dyn Array, values: &Float64Array) -> Result<ArrayRef> {
    let lists = cast(lists, &DataType::new_list(DataType::Float64, true))?;
    let lists = lists.as_list::<i32>();
    let (offsets, items) = (lists.value_offsets(), lists.values().as_primitive::<Float64Type>());
    let bin = |(row, value): (usize, Option<f64>)| {
        if lists.is_null(row) {
            return Ok(None);
        }
        let span = offsets[row] as usize..offsets[row + 1] as usize;
        let edges = &items.values()[span.clone()];
        if span.into_iter().any(|item| items.is_null(item) || items.value(item).is_nan()) {
            return exec_err!("an edge is NULL or NaN; list only numbers");
        }
        if let Some(pair) = edges.windows(2).find(|pair| pair[0] >= pair[1]) {
            return exec_err!(
                "the edge {} comes after {}; list the edges in rising order, each once",
                pair[1],
                pair[0]
            );
        }
        let edges = edges.strip_prefix(&[f64::NEG_INFINITY]).unwrap_or(edges);
        Ok(value.map(|value| bin_of(edges, value) as i64))
    };
    Ok(Arc::new(values.iter().enumerate().map(bin).collect::<Result<Int64Array>>()?))
}
