//! Finds the functions by name.

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

use super::aggregates::AGGREGATES;
use super::function::Function;
use super::overloads::OVERLOADS;
use super::times::{arithmetic, conversions, formats, parts, truncation};
use super::{hashes, json, lists, numbers, patterns, sequence, strings, urls};

/// Each with the name of the function that it stands for.
const ALIASES: [(&str, &str); 15] = [
    ("any", "some"),
    ("approx_percentile", "percentile_approx"),
    ("arg_max", "max_by"),
    ("arg_min", "min_by"),
    ("array_size", "size"),
    ("date_diff", "datediff"),
    ("dateadd", "date_add"),
    ("dayofmonth", "day"),
    ("json_extract_string", "get_json_object"),
    ("printf", "format_string"),
    ("regexp", "rlike"),
    ("regexp_matches", "rlike"),
    ("sha", "sha1"),
    ("to_unix_timestamp", "unix_timestamp"),
    ("week", "weekofyear"),
];

/// The functions that users call.
pub fn public() -> impl Iterator<Item = &'static Function> {
    let groups = [
        arithmetic::FUNCTIONS,
        conversions::FUNCTIONS,
        formats::FUNCTIONS,
        hashes::FUNCTIONS,
        json::FUNCTIONS,
        lists::FUNCTIONS,
        numbers::FUNCTIONS,
        parts::FUNCTIONS,
        patterns::FUNCTIONS,
        strings::FUNCTIONS,
        urls::FUNCTIONS,
    ];
    groups.into_iter().flatten().copied().chain([&sequence::FUNCTION])
}

/// Those, and the ones that only rewrites call.
fn all() -> impl Iterator<Item = &'static Function> {
    let internal =
        [&arithmetic::ADD_INTERVAL, &conversions::CAST, &conversions::TRY_CAST, &truncation::BIN_START];
    public().chain(internal).chain(OVERLOADS.iter().map(|(_, function, _)| *function))
}

/// The name and its aliases.
pub fn names(name: &'static str) -> impl Iterator<Item = &'static str> {
    [name].into_iter().chain(ALIASES.into_iter().filter(move |(_, own)| *own == name).map(|(alias, _)| alias))
}

/// Every scalar function that a plan may call.
pub fn scalars() -> impl Iterator<Item = ScalarUDF> {
    all().flat_map(|function| {
        let plain = names(function.syntax.name()).map(|name| function.udf(name, None));
        plain.chain(function.uses_zone.then(|| function.udf_in_zone()))
    })
}

#[cfg(feature = "cluster")]
pub fn scalar(name: &str) -> Option<ScalarUDF> {
    let base = name.strip_suffix(super::adapter::IN_ZONE);
    let function =
        all().find(|function| names(function.syntax.name()).any(|own| own == base.unwrap_or(name)))?;
    Some(if base.is_some() { function.udf_in_zone() } else { function.udf(name, None) })
}

pub fn aggregates() -> impl Iterator<Item = AggregateUDF> {
    AGGREGATES.iter().flat_map(|function| names(function.syntax.name()).map(|name| function.udaf(name)))
}

#[cfg(feature = "cluster")]
pub fn aggregate(name: &str) -> Option<AggregateUDF> {
    aggregates().find(|function| function.name() == name)
}

#[cfg(feature = "cluster")]
pub fn higher_order(name: &str) -> Option<datafusion::logical_expr::HigherOrderUDF> {
    super::lambdas::functions().find(|function| function.name() == name)
}
