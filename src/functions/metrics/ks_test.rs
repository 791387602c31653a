use std::sync::Arc;

use ctrsql_learn::auc::Auc;
use ctrsql_learn::stats::kolmogorov::test_normal;
use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

use super::measures::{Measure, struct_type, struct_value};
use super::sorted_values::{OfSorted, SortedValues};
use crate::error::sql_error;
use crate::functions::support::aggregate::{AggregateFunction, accumulator};
use crate::functions::support::arguments::{Kind, finite};
use crate::functions::support::doc::{FunctionDoc, Section, option};
use crate::functions::support::options::Options;
use crate::functions::support::options_argument::bind_with_options;
use crate::values::prepared::RowCounts;

static DOC: FunctionDoc = FunctionDoc {
    name: "ks_test",
    section: Section::Exploring,
    syntax: "ks_test(x [, options])",
    description: "An aggregate: the two-sided Kolmogorov-Smirnov test that `x` comes from a normal distribution. It gives \
        a struct of `statistic` and `p_value`, which is exact as in SciPy and Spark. With a mean and deviation taken from \
        the same rows, the p-value is too high. NULL and NaN are skipped. To compare two samples, see `drift`.",
    options: &[
        option("mean", "0", "of the normal distribution"),
        option("stddev", "1", "its standard deviation"),
    ],
    example: "SELECT round(t.statistic, 4) AS statistic, round(t.p_value, 4) AS p_value\n\
        FROM (SELECT ks_test(x) AS t FROM (VALUES (0.1), (0.4), (-1.2), (2), (0.7)) AS sample(x));",
};

pub static FUNCTION: AggregateFunction = AggregateFunction {
    doc: &DOC,
    bind: |call| bind_with_options(call, &[Kind::Number("value")], 1, normal),
    returns: || struct_type(MEASURES),
    accumulator: accumulator::<SortedValues<KsTest>>,
    works_in_windows: true,
};

const MEASURES: &[Measure<(f64, f64)>] =
    &[("statistic", |test| Some(test.0)), ("p_value", |test| Some(test.1))];

/// The mean and the standard deviation.
fn normal(options: &Options) -> Result<(f64, f64)> {
    let number = |key: &str, rule: &str, above: f64| {
        options.or_default().get(key, |options, key| {
            options.read(key, rule, |value| {
                value.as_number().filter(|&number| number.is_finite() && number > above)
            })
        })
    };
    Ok((
        number("mean", "a finite number", f64::NEG_INFINITY)?,
        number("stddev", "a finite number above 0", 0.0)?,
    ))
}

struct KsTest;

impl OfSorted for KsTest {
    const DOC: &'static FunctionDoc = &DOC;

    fn columns(args: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(Float64Array::from_value(0.0, args[0].len())), Arc::new(finite(&args[0])?)])
    }

    fn finish(options: &Options, values: &mut Auc, _: RowCounts) -> Result<ScalarValue> {
        let (mean, deviation) = normal(options)?;
        struct_value(MEASURES, test_normal(values, mean, deviation).map_err(sql_error)?.as_ref())
    }
}
