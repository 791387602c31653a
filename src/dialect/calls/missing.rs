//! Errors that say what to write for those of Spark's functions that are not here.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Expr, Spanned};

use super::arguments::{is_registered, of_call};
use crate::dialect::syntax::error_at;

/// Spark's names, and what takes their place.
const EQUIVALENTS: &[(&str, &str)] = &[
    ("array_insert", "concat(slice(list, 1, n - 1), [value], slice(list, n, size(list)))"),
    ("assert_true raise_error", "the statement ASSERT condition"),
    ("bit_get getbit", "shiftright(number, position) & 1"),
    ("bitwise_not", "-number - 1"),
    ("broadcast", "a plain join; the planner chooses the side to hold in memory"),
    ("create_map", "map(key, value, ...)"),
    ("countdistinct count_distinct", "count(DISTINCT value)"),
    ("csc sec", "1 / sin(x) or 1 / cos(x)"),
    ("curdate", "current_date()"),
    ("elt", "element_at([a, b, ...], position)"),
    ("from_csv", "split(text, ',') or split_part(text, ',', position)"),
    ("grouping_id", "grouping(a, b, ...)"),
    ("histogram_numeric", "the table function histogram"),
    ("json_tuple", "get_json_object(json, '$.key') for each key"),
    ("like ilike", "the operators LIKE and ILIKE"),
    ("make_dt_interval make_interval make_ym_interval", "timestampadd(DAY, count, time), or another unit"),
    ("map_concat", "map_from_entries(concat(map_entries(a), map_entries(b)))"),
    ("map_filter", "map_from_entries(filter(map_entries(map), entry -> condition))"),
    ("mask", "regexp_replace(text, pattern, replacement, 'g')"),
    ("monotonically_increasing_id", "row_number() OVER ()"),
    ("negative negate", "-number"),
    ("percentile_disc", "percentile_approx(value, share), which is exact here"),
    ("product", "exp(sum(ln(number)))"),
    ("randn", "sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())"),
    ("schema_of_json", "DESCRIBE SELECT * FROM read_json(path)"),
    ("sentences", "split(text, '[^[:alnum:]]+')"),
    ("session_window", "lag(time) OVER (...) to mark the gaps, and a running sum of the marks"),
    ("shuffle", "array_agg(element ORDER BY random()) over the exploded list"),
    ("space", "repeat(' ', count)"),
    ("sumdistinct sum_distinct", "sum(DISTINCT number)"),
    ("to_number try_to_number", "TRY_CAST(replace(text, ',', '') AS DOUBLE)"),
    ("transform_keys", "map_from_arrays(transform(map_keys(map), key -> ...), map_values(map))"),
    ("transform_values", "map_from_arrays(map_keys(map), transform(map_values(map), value -> ...))"),
    ("try_add try_subtract try_multiply", "+, - or * on DOUBLE values, which do not overflow"),
    ("try_avg try_sum", "avg or sum of DOUBLE values, which do not overflow"),
    ("try_mod", "mod(a, nullif(b, 0))"),
    ("typeof", "arrow_typeof(value)"),
    ("when", "CASE WHEN condition THEN a ELSE b END, or if(condition, a, b)"),
    ("window", "date_bin(INTERVAL '10 minutes', time), which gives the window's start"),
    ("zip_with", "transform(a, (x, i) -> x + get(b, i))"),
];

pub fn check(expr: &mut Expr, state: &SessionState) -> Result<()> {
    let Some((name, arguments)) = of_call(expr) else { return Ok(()) };
    let fault = match (name.as_str(), &arguments[..]) {
        ("rand" | "random", [_]) => {
            "takes no seed; for numbers that repeat, use stable_random(id, {seed: 42})".to_owned()
        }
        ("encode" | "decode", [_, charset]) if charset.to_string().to_lowercase().starts_with("'utf") => {
            "takes 'hex' or 'base64'; between text and its UTF-8 bytes, cast to BYTEA or to VARCHAR"
                .to_owned()
        }
        ("decode", [_, _, _, ..]) => {
            "does not compare values; use CASE value WHEN a THEN b ... END".to_owned()
        }
        ("array_sort", [_, Expr::BinaryOp { .. }]) => {
            "takes no lambda; use sort_array, on structs whose first field is the key if need be".to_owned()
        }
        _ => match EQUIVALENTS.iter().find(|(names, _)| names.split(' ').any(|known| known == name)) {
            Some((_, equivalent)) if !is_registered(&name, state) => {
                format!("is not a function here; use {equivalent}")
            }
            _ => return Ok(()),
        },
    };
    let Expr::Function(function) = expr else { return Ok(()) };
    Err(error_at(function.name.span(), format!("{name} {fault}")))
}
