//! Properties of all the functions. Their values are tested in tests/slt.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use chrono::TimeDelta;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::SessionContext;
use futures::FutureExt;

use super::syntax::Parameter;
use super::times::truncation::Unit;
use super::times::zone::{self, Time};
use super::{catalog, lambdas, register};

fn names() -> Vec<String> {
    let scalars =
        catalog::public().flat_map(|function| catalog::names(function.syntax.name())).map(str::to_owned);
    let aggregates = catalog::aggregates().map(|function| function.name().to_owned());
    let higher_order = lambdas::functions()
        .flat_map(|function| [function.aliases(), &[function.name().to_owned()]].concat());
    scalars.chain(aggregates).chain(higher_order).collect()
}

#[test]
fn each_name_is_new_and_documented() {
    let (stock, page) =
        (SessionContext::new().state(), std::fs::read_to_string("docs/from-spark.md").unwrap());
    for name in names() {
        let is_taken = stock.scalar_functions().contains_key(&name)
            || stock.aggregate_functions().contains_key(&name)
            || stock.window_functions().contains_key(&name)
            || stock.higher_order_functions().contains_key(&name);
        assert!(!is_taken, "DataFusion has {name}, so ours is not registered");
        assert!(page.contains(&format!("`{name}`")), "docs/from-spark.md lacks {name}");
    }
}

#[tokio::test]
async fn a_context_keeps_its_own_function_and_gets_the_others() {
    let mut ctx = SessionContext::new();
    let own = Arc::new(|_: &[ColumnarValue]| Ok(ColumnarValue::Scalar(ScalarValue::from(-7_i64))));
    ctx.register_udf(create_udf("hour", vec![DataType::Int64], DataType::Int64, Volatility::Immutable, own));
    register(&mut ctx).unwrap();
    let sql = "SELECT hour(1), count_if(size(split('a,b', ',')) = 2), max(if(true, unix_timestamp('1970-01-02'), 0))";
    let batch = &ctx.sql(sql).await.unwrap().collect().await.unwrap()[0];
    let values: Vec<_> =
        batch.columns().iter().map(|column| column.as_primitive::<Int64Type>().value(0)).collect();
    assert_eq!(values, [-7, 1, 86_400]);
}

#[tokio::test]
async fn no_argument_causes_a_panic_or_an_internal_error() {
    const NUMBERS: &[&str] =
        &["0", "1", "-1", "2", "16", "9223372036854775807", "-9223372036854775808", "1e300", "'NaN'::DOUBLE"];
    const TEXTS: &[&str] = &[
        "''",
        "'é'",
        "'%'",
        "'%é'",
        "'\\'",
        "'$['",
        "'$.é'",
        "'day'",
        "'month'",
        "'hour'",
        "'Pacific/Apia'",
        "'+é'",
        "'[yyyy'",
        "'SSSSSSSSS'",
        "'%s'",
        "'%5$s'",
        "'99999999999999999'",
        "'{\"é\":[1e999'",
        "'//['",
        "'HOST'",
        "'2024-03-10 02:30é'",
    ];
    const TIMES: &[&str] = &[
        "'2011-12-30 12:00:00'",
        "'0000-01-01'",
        "arrow_cast(2147483647, 'Date32')",
        "TIME '23:59:59'",
        "DATE '9999-12-31'",
        "arrow_cast(-9223372036854775808, 'Timestamp(s)')",
        "arrow_cast(9223372036854775807, 'Timestamp(ns, \"Asia/Tokyo\")')",
    ];
    const OTHERS: &[&str] = &[
        "[]",
        "[NULL]",
        "[1, 1]",
        "[[1]]",
        "['a', NULL]",
        "MAP {'a': 1}",
        "{a: 1}",
        "true",
        "INTERVAL '-2000000000 months'",
        "INTERVAL '1 hour'",
        "arrow_cast([1], 'LargeList(Int64)')",
        "X'ff'",
    ];
    let mut ctx = SessionContext::new();
    register(&mut ctx).unwrap();
    let (any, mut random) =
        ([NUMBERS, TEXTS, TIMES, OTHERS, &["NULL"]].concat(), fastrand::Rng::with_seed(1));
    let calls = 8;
    let (mut answers, mut faults) = (0, Vec::new());
    for function in catalog::public().flat_map(|function| std::iter::repeat_n(function, calls)) {
        let count = function.syntax.parameters.len().saturating_sub(usize::from(random.u8(..4) == 0));
        let arguments: Vec<_> = (function.syntax.parameters[..count].iter())
            .map(|parameter| {
                let fitting = match parameter {
                    _ if random.u8(..8) == 0 => &any,
                    Parameter::Integer | Parameter::Number | Parameter::Numeric => NUMBERS,
                    Parameter::Text | Parameter::Bytes | Parameter::TimeOrDigits => TEXTS,
                    Parameter::Time => TIMES,
                    Parameter::List | Parameter::Map | Parameter::Boolean => OTHERS,
                    _ => &any,
                };
                fitting[random.usize(..fitting.len())]
            })
            .collect();
        let sql = format!("SELECT {}({})", function.syntax.name(), arguments.join(", "));
        let run = AssertUnwindSafe(async { ctx.sql(&sql).await?.collect().await });
        match run.catch_unwind().await {
            Ok(Ok(_)) => answers += 1,
            Ok(Err(error)) if !error.to_string().contains("Internal error") => {}
            Ok(Err(error)) => faults.push(format!("{sql}: {error}")),
            Err(_) => faults.push(format!("{sql} panicked")),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(answers > catalog::public().count() * calls / 4, "only {answers} calls were answered");
}

#[test]
fn an_instant_is_within_its_unit_and_its_local_time_leads_back_to_it() {
    let mut random = fastrand::Rng::with_seed(2);
    for name in
        ["America/New_York", "America/Sao_Paulo", "America/Havana", "Australia/Lord_Howe", "Pacific/Apia"]
    {
        let zone = zone::parse(name).unwrap();
        // From 2011 to 2018, so that some fall within an hour of a change of the clocks.
        for _ in 0..20_000 {
            let utc = zone::from_ticks(random.i64(1_293_840_000..1_546_300_800), 1).unwrap();
            let time = Time::instant(utc, zone);
            assert_eq!(time.with_local(time.local).utc(), utc);
            let reread = Time::local(time.local, zone).in_zone(zone);
            assert!(reread.local == time.local && reread.utc() <= utc, "{name} {utc}");
            let day = Unit::Days(1).truncate(time).in_zone(zone);
            let before = day.after(TimeDelta::seconds(-1)).unwrap();
            assert!(day.utc() <= utc && day.local.date() == time.local.date(), "{name} {utc}");
            assert!(before.local.date() < time.local.date(), "{name} {utc}");
        }
    }
}
