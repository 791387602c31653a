use ctrsql_learn::kmeans::silhouette;
use ctrsql_learn::rows::RowStore;
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use super::gathering::{Gathering, Group, OfRows};
use super::group_options::Signature;
use crate::error::sql_error;
use crate::functions::metrics::sorted_rows::group_keys;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::Kind;
use crate::functions::support::doc::{FunctionDoc, Section};

static DOC: FunctionDoc = FunctionDoc {
    name: "silhouette",
    section: Section::Unsupervised,
    syntax: "silhouette(features, cluster [, weight])",
    description: "An aggregate: how much nearer rows are to their own cluster than to the next, from -1 to 1. As in \
        Spark, distances are squared, so the time is linear in the rows. A cluster is a value of any type; there must \
        be 2 to 10,000. A row that is alone in its cluster counts as 0, and rows with a NULL are skipped.",
    options: &[],
    example: "SELECT round(silhouette(vector(x), x > 5), 4) AS silhouette FROM (VALUES (1), (2), (3), (10), (12)) AS t(x);",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| Silhouette::SIGNATURE.bind(call),
    returns: Silhouette::returns,
    accumulator: accumulator::<Gathering<Silhouette>>,
    works_in_windows: false,
};

struct Silhouette;

impl OfRows for Silhouette {
    const SIGNATURE: &'static Signature = &Signature {
        doc: &DOC,
        kinds: &[Kind::Vector, Kind::Key("cluster"), Kind::Number("weight")],
        required: 2,
        check: |_| Ok(()),
    };

    fn returns() -> DataType {
        DataType::Float64
    }

    /// As much of each cluster's hash as a double holds.
    fn labels(args: &[ArrayRef]) -> Result<Float64Array> {
        let label = |key: u128| (key >> (u128::BITS - f64::MANTISSA_DIGITS)) as f64;
        Ok(group_keys(&args[1])?.into_iter().map(|key| key.map(label)).collect())
    }

    fn finish(rows: RowStore, group: &Group) -> Result<ScalarValue> {
        Ok(silhouette(rows, group.layout.size).map_err(sql_error)?.into())
    }
}
