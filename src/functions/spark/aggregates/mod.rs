//! Spark's aggregates. Each also works over a window.

mod adapter;
mod extreme;
mod gathered;
mod of_boolean;

use std::cmp::Ordering::{Greater, Less};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::{
    bool_and_or, count, first_last, min_max, stddev, string_agg, variance,
};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::{Expr, cast, lit, when};

use super::syntax::Parameter::{Any, Boolean, Integer, Number, Numeric, NumericOrTime, Text};
pub use adapter::{Aggregate, resolve};
use adapter::{Body, Translation, aggregate};
pub use of_boolean::OfBoolean;

const AS_FIRST: fn(&[DataType]) -> DataType = |types| types[0].clone();
const LIST: fn(&[DataType]) -> DataType = |types| DataType::new_list(types[0].clone(), true);

pub static AGGREGATES: &[Aggregate] = &[
    aggregate(
        "count_if(condition): The number of rows that meet the condition.",
        &[Boolean],
        |_| DataType::Int64,
        Body::Translated(|call| {
            call.args = vec![when(cast(call.args.remove(0), DataType::Boolean), lit(1)).end()?];
            Ok(count::count_udaf())
        }),
    ),
    aggregate(
        "approx_count_distinct(value [, error]): The number of distinct values, which is exact here.",
        &[Any, Number],
        |_| DataType::Int64,
        Body::Translated(|call| {
            call.args.truncate(1);
            call.distinct = true;
            Ok(count::count_udaf())
        }),
    ),
    // DataFusion's bool_and and bool_or cannot slide over a window.
    aggregate(
        "every(condition): Whether every row meets the condition.",
        &[Boolean],
        |_| DataType::Boolean,
        Body::Translated(|call| {
            Ok(if call.is_window { min_max::min_udaf() } else { bool_and_or::bool_and_udaf() })
        }),
    ),
    aggregate(
        "some(condition): Whether any row meets the condition.",
        &[Boolean],
        |_| DataType::Boolean,
        Body::Translated(|call| {
            Ok(if call.is_window { min_max::max_udaf() } else { bool_and_or::bool_or_udaf() })
        }),
    ),
    aggregate(
        "first(value [, ignore_nulls]): The value in the first row.",
        &[Any, Boolean],
        AS_FIRST,
        Body::Translated(|call| take_ignore_nulls(call).map(|()| first_last::first_value_udaf())),
    ),
    aggregate(
        "last(value [, ignore_nulls]): The value in the last row.",
        &[Any, Boolean],
        AS_FIRST,
        Body::Translated(|call| take_ignore_nulls(call).map(|()| first_last::last_value_udaf())),
    ),
    aggregate(
        "std(number): The sample standard deviation.",
        &[Number],
        |_| DataType::Float64,
        Body::Translated(|_| Ok(stddev::stddev_udaf())),
    ),
    aggregate(
        "variance(number): The sample variance.",
        &[Number],
        |_| DataType::Float64,
        Body::Translated(|_| Ok(variance::var_samp_udaf())),
    ),
    aggregate(
        "listagg(text [, separator]): The texts joined.",
        &[Text, Text],
        |_| DataType::LargeUtf8,
        Body::Translated(|call| {
            call.args[0] = cast(call.args[0].clone(), DataType::LargeUtf8);
            call.args.resize(2, lit(""));
            Ok(string_agg::string_agg_udaf())
        }),
    ),
    aggregate(
        "max_by(value, key): The value in the row with the greatest key.",
        &[Any, Any],
        AS_FIRST,
        Body::Extreme(Greater),
    ),
    aggregate(
        "min_by(value, key): The value in the row with the least key.",
        &[Any, Any],
        AS_FIRST,
        Body::Extreme(Less),
    ),
    aggregate(
        "collect_list(value): A list of the values that are not NULL.",
        &[Any],
        LIST,
        Body::Gathered(gathered::list),
    ),
    aggregate(
        "collect_set(value): A list of the distinct values that are not NULL.",
        &[Any],
        LIST,
        Body::Set,
    ),
    aggregate(
        "percentile_approx(value, share [, accuracy]): The least value that this share of the values does not exceed; \
         a list of shares gives a list. It is exact here.",
        &[NumericOrTime, Any, Integer],
        |types| for_each_share(types[0].clone(), &types[1]),
        Body::Gathered(gathered::nearest_rank),
    ),
    aggregate(
        "percentile(number, share): The percentile, interpolated between values; a list of shares gives a list.",
        &[Numeric, Any],
        |types| for_each_share(DataType::Float64, &types[1]),
        Body::Gathered(gathered::interpolated),
    ),
    aggregate(
        "mode(value): The most frequent value; the least of them if several are.",
        &[Any],
        AS_FIRST,
        Body::Gathered(gathered::mode),
    ),
    aggregate(
        "skewness(number): The population skewness.",
        &[Number],
        |_| DataType::Float64,
        Body::Gathered(gathered::skewness),
    ),
    aggregate(
        "kurtosis(number): The population excess kurtosis.",
        &[Number],
        |_| DataType::Float64,
        Body::Gathered(gathered::kurtosis),
    ),
];

fn for_each_share(data_type: DataType, shares: &DataType) -> DataType {
    if shares.is_nested() { DataType::new_list(data_type, true) } else { data_type }
}

fn take_ignore_nulls(call: &mut Translation) -> Result<()> {
    match call.args.drain(1..).next() {
        Some(Expr::Literal(ScalarValue::Boolean(Some(true)), _)) => {
            call.null_treatment = Some(NullTreatment::IgnoreNulls)
        }
        None | Some(Expr::Literal(ScalarValue::Boolean(Some(false)), _)) => {}
        Some(_) => return plan_err!("ignore_nulls must be true or false"),
    }
    Ok(())
}
