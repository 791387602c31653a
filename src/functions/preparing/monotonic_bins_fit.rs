use std::sync::Arc;

use ctrsql_learn::auc::Auc;
use ctrsql_learn::prepare::monotonic::monotonic_edges;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion::scalar::ScalarValue;

use crate::error::sql_error;
use crate::functions::metrics::sorted_values::{OfSorted, SortedValues};
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::{Kind, finite};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::values::prepared::{BINS, Edges, RowCounts};

static DOC: FunctionDoc = FunctionDoc {
    name: "monotonic_bins_fit",
    section: Section::Preparing,
    syntax: "monotonic_bins_fit(x, label [, weight] [, options])",
    description: "An aggregate that chooses edges for `bins` so that the click rate only rises or only falls from bin to \
        bin. It tries 20 bins of equal rows, then 19, and so on; with no trend that leaves one or two. Equal values \
        share a bin, and each of its `edges` is the least value of a bin. NULL and NaN are skipped.",
    options: &[option("bins", "20", "how many to try first, at most 100")],
    example: "SELECT monotonic_bins_fit(value, stable_random(value) < value / 1000.0)['edges'] AS edges FROM range(1000);",
};

pub static FIT: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| {
        bind_with_options(call, &[Kind::Number("value"), Kind::Label, Kind::Number("weight")], 2, most_bins)
    },
    returns: || BINS.data_type(),
    accumulator: accumulator::<SortedValues<MonotonicBins>>,
    works_in_windows: false,
};

fn most_bins(options: &Options) -> Result<usize> {
    Ok(options.or_default().integer("bins", 1..=100)? as usize)
}

struct MonotonicBins;

impl OfSorted for MonotonicBins {
    const DOC: &'static FunctionDoc = &DOC;

    fn columns(args: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let [values, labels, weights @ ..] = args else { return exec_err!("an argument is missing") };
        Ok([&[Arc::clone(labels), Arc::new(finite(values)?)], weights].concat())
    }

    fn finish(options: &Options, values: &mut Auc, rows: RowCounts) -> Result<ScalarValue> {
        if values.totals().map_err(sql_error)? == [0.0; 2] {
            return ScalarValue::try_from(BINS.data_type());
        }
        let most = most_bins(options)?;
        Edges(monotonic_edges(values, most).map_err(sql_error)?).value(rows, "monotonic", most)
    }
}
