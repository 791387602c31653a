//! Functions of numbers, and conditions.

use std::fmt::Write;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Int64Type};
use datafusion::common::{Result, exec_err};
use datafusion::functions::core::expr_fn::{coalesce, nullif};
use datafusion::functions::math;
use datafusion::logical_expr::{Case, Expr, Operator, binary_expr, lit};
use datafusion_spark::function as spark;

use super::adapter::strict_cast;
use super::call::Call;
use super::function::{BIGINT, DOUBLE, Function, Planned, expression, kernel, library};
use super::syntax::Parameter::{Any, Boolean, Integer, Number, Numeric};
use crate::functions::support::arguments::doubles;

pub static FUNCTIONS: &[&Function] = &[
    &expression(
        "if(condition, then, otherwise): One value or the other; NULL counts as false.",
        &[Boolean, Any, Any],
        |args| {
            let [condition, then, otherwise] = [0, 1, 2].map(|position| Box::new(args[position].clone()));
            Expr::Case(Case::new(None, vec![(condition, then)], Some(otherwise)))
        },
    ),
    &expression("isnull(value): Whether the value is NULL.", &[Any], |mut args| args.remove(0).is_null()),
    &expression("isnotnull(value): Whether the value is not NULL.", &[Any], |mut args| {
        args.remove(0).is_not_null()
    }),
    &expression("equal_null(a, b): Whether they are equal, or both NULL.", &[Any, Any], |mut args| {
        binary_expr(args.remove(0), Operator::IsNotDistinctFrom, args.remove(0))
    }),
    &expression("zeroifnull(number): 0 in place of NULL.", &[Numeric], |mut args| {
        coalesce(vec![args.remove(0), lit(0)])
    }),
    &expression("nullifzero(number): NULL in place of 0.", &[Numeric], |mut args| {
        nullif(args.remove(0), lit(0))
    }),
    &kernel(
        "try_divide(a, b): The quotient as a DOUBLE; NULL if b is 0.",
        &[Number, Number],
        DOUBLE,
        |call| {
            let (a, b) = (call.number(0), call.number(1));
            call.collect::<Float64Array, _>(|row| {
                Ok((b.value(row) != 0.0).then(|| a.value(row) / b.value(row)))
            })
        },
    ),
    &kernel(
        "mod(a, b): The remainder, with the sign of a.",
        &[Numeric, Numeric],
        integer_or_double,
        |call| remainder(call, false),
    ),
    &kernel(
        "pmod(a, b): The remainder, which is not negative if b is positive.",
        &[Numeric, Numeric],
        integer_or_double,
        |call| remainder(call, true),
    ),
    &kernel("log1p(x): ln(1 + x), accurate for small x; NULL from -1 down.", &[Number], DOUBLE, |call| {
        let x = call.number(0);
        call.collect::<Float64Array, _>(|row| {
            Ok(Some(x.value(row)).filter(|x| *x > -1.0 || x.is_nan()).map(f64::ln_1p))
        })
    }),
    &library("expm1(x): exp(x) - 1, accurate for small x.", &[Number], spark::math::expm1),
    &library(
        "hypot(a, b): The square root of the sum of their squares.",
        &[Number, Number],
        spark::math::hypot,
    ),
    &library("rint(x): The nearest whole number, with halves to the even one.", &[Number], spark::math::rint),
    &kernel(
        "bround(x [, decimals]): As round, with halves to the even digit.",
        &[Numeric, Integer],
        integer_or_double,
        bround,
    ),
    &expression("sign(x): -1, 0 or 1.", &[Number], |args| math::signum().call(args)),
    &expression("ceiling(x): The same as ceil.", &[Numeric], |args| math::ceil().call(args)),
    &expression("e(): Euler's number.", &[], |_| lit(std::f64::consts::E)),
    &kernel(
        "width_bucket(x, low, high, count): The number of x's bucket from 1; 0 or count + 1 outside the range.",
        &[Number, Number, Number, Integer],
        BIGINT,
        width_bucket,
    ),
    &expression(
        "shiftleft(number, bits): The number with its bits moved left.",
        &[Integer, Integer],
        |mut args| args.remove(0) << (args.remove(0) & lit(63_i64)),
    ),
    &expression(
        "shiftright(number, bits): The number with its bits moved right.",
        &[Integer, Integer],
        |mut args| args.remove(0) >> (args.remove(0) & lit(63_i64)),
    ),
    &library("bit_count(number): How many of its bits are 1.", &[Integer], spark::bitwise::bit_count),
];

fn integer_or_double(call: &Planned) -> Result<DataType> {
    Ok(if call.types.iter().all(DataType::is_integer) { DataType::Int64 } else { DataType::Float64 })
}

fn remainder(call: &Call, is_positive: bool) -> Result<ArrayRef> {
    fn by_zero<T>() -> Result<T> {
        exec_err!("division by zero; write nullif(b, 0) to get NULL")
    }
    if *call.returns == DataType::Float64 {
        let (a, b) = (doubles(&call.arguments[0])?, doubles(&call.arguments[1])?);
        return call.collect::<Float64Array, _>(|row| match (a.value(row) % b.value(row), b.value(row)) {
            (_, 0.0) => by_zero(),
            (rest, b) => Ok(Some(if is_positive && rest < 0.0 { (rest + b) % b } else { rest })),
        });
    }
    // An id may need all 64 bits of an unsigned integer.
    let wide = |position: usize| strict_cast(&call.arguments[position], &DataType::Decimal128(38, 0));
    let (a, b) = (wide(0)?, strict_cast(&call.arguments[1], &DataType::Int64)?);
    let (a, b) = (a.as_primitive::<Decimal128Type>(), b.as_primitive::<Int64Type>());
    call.collect::<Int64Array, _>(|row| {
        let b = i128::from(b.value(row));
        let Some(rest) = a.value(row).checked_rem(b) else { return by_zero() };
        Ok(Some(if is_positive && rest < 0 { (rest + b) % b } else { rest } as i64))
    })
}

/// As in Spark, a half is judged by the shortest decimal digits of the number, so 2.675 is one.
fn bround(call: &Call) -> Result<ArrayRef> {
    let to_even = |digits: i128, dropped: i64| {
        let Some(unit) = u32::try_from(dropped).ok().and_then(|dropped| 10_i128.checked_pow(dropped)) else {
            return if dropped < 0 { digits } else { 0 };
        };
        let (kept, rest) = (digits.div_euclid(unit), digits.rem_euclid(unit));
        (kept + i128::from(rest > unit - rest || (rest == unit - rest && kept % 2 != 0))) * unit
    };
    if *call.returns == DataType::Int64 {
        let numbers = strict_cast(&call.arguments[0], &DataType::Int64)?;
        return call.collect::<Int64Array, _>(|row| {
            let number = numbers.as_primitive::<Int64Type>().value(row);
            let rounded = to_even(number.into(), call.integer_or(1, row, 0).saturating_neg());
            i64::try_from(rounded).map(Some).or_else(|_| exec_err!("{rounded} is too large for a BIGINT"))
        });
    }
    let (numbers, mut text) = (doubles(&call.arguments[0])?, String::new());
    call.collect::<Float64Array, _>(|row| {
        let number = numbers.value(row);
        text.clear();
        write!(text, "{:e}", number.abs())?;
        let Some((digits, Ok(exponent))) =
            text.split_once('e').map(|(digits, power)| (digits, power.parse::<i64>()))
        else {
            return Ok(Some(number));
        };
        let digits = digits.bytes().filter(u8::is_ascii_digit);
        let exponent = exponent + 1 - digits.clone().count() as i64;
        let digits = digits.fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'));
        let rounded = to_even(digits, (-exponent).saturating_sub(call.integer_or(1, row, 0)));
        text.clear();
        write!(text, "{}e{exponent}", if number < 0.0 { -rounded } else { rounded })?;
        Ok(text.parse::<f64>().ok())
    })
}

fn width_bucket(call: &Call) -> Result<ArrayRef> {
    call.collect::<Int64Array, _>(|row| {
        let ([x, low, high], count) =
            ([0, 1, 2].map(|at| call.number(at).value(row)), call.integer(3).value(row));
        if !(1..i64::MAX).contains(&count)
            || x.is_nan()
            || low == high
            || !low.is_finite()
            || !high.is_finite()
        {
            return Ok(None);
        }
        let share = (x - low) / (high - low);
        Ok(Some(match share {
            ..0.0 => 0,
            1.0.. => count + 1,
            _ => ((count as f64 * (x - low) / (high - low)) as i64).saturating_add(1),
        }))
    })
}
