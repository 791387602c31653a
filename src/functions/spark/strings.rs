//! Functions of text.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int32Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use datafusion::functions::encoding::expr_fn::{decode, encode};
use datafusion::functions::{string, unicode};
use datafusion::logical_expr::lit;
use datafusion_spark::function as spark;

use super::adapter::{invoke, strict_cast};
use super::call::{Call, quote};
use super::function::{Function, INT, TEXT, expression, kernel, library};
use super::lists::{range_of, size};
use super::syntax::Parameter::{Any, Bytes, Integer, Number, Text};
use crate::functions::support::arguments::list_item;

/// Far more decimals than a double has.
const MAX_DECIMALS: usize = 340;

pub static FUNCTIONS: &[&Function] = &[
    &expression("lcase(text): The text in lower case.", &[Text], |args| string::lower().call(args)),
    &expression("ucase(text): The text in upper case.", &[Text], |args| string::upper().call(args)),
    &kernel("len(value): The characters of text, or the elements of a list.", &[Any], INT, |call| {
        if list_item(call.arguments[0].data_type()).is_some() {
            return size(call);
        }
        let text = strict_cast(&call.arguments[0], &DataType::Utf8View)?;
        invoke(&unicode::character_length(), vec![text], call.rows, call.returns)
    }),
    &expression("startswith(text, start): Whether the text starts so.", &[Text, Text], |args| {
        string::starts_with().call(args)
    }),
    &expression("endswith(text, end): Whether the text ends so.", &[Text, Text], |args| {
        string::ends_with().call(args)
    }),
    &kernel(
        "locate(part, text [, start]): The position of the part, from 1; 0 if it is not there.",
        &[Text, Text, Integer],
        INT,
        |call| {
            call.collect::<Int32Array, _>(|row| {
                let (part, text, start) =
                    (call.text(0).value(row), call.text(1).value(row), call.integer_or(2, row, 1));
                let rest = &text[byte_position(text, start.saturating_sub(1))..];
                Ok(Some(match rest.find(part).filter(|_| start > 0) {
                    Some(_) if part.is_empty() => 1,
                    Some(found) => start as i32 + rest[..found].chars().count() as i32,
                    None => 0,
                }))
            })
        },
    ),
    &kernel(
        "format_string(format [, value, ...]): The values in a format such as '%s-%03d'.",
        &[Text, Any],
        TEXT,
        format_string,
    ),
    &kernel(
        "format_number(number, decimals): The number as text, with commas between thousands.",
        &[Number, Integer],
        TEXT,
        format_number,
    ),
    &expression("base64(bytes): The bytes in Base64.", &[Bytes], |mut args| {
        encode(args.remove(0), lit("base64pad"))
    }),
    &expression("unbase64(text): The bytes that the Base64 stands for.", &[Text], |mut args| {
        decode(args.remove(0), lit("base64"))
    }),
    &kernel("hex(value): A whole number, text or bytes in hexadecimal.", &[Any], TEXT, |call| {
        let is_number = call.arguments[0].data_type().is_numeric();
        let value =
            strict_cast(&call.arguments[0], if is_number { &DataType::Int64 } else { &DataType::Binary })?;
        invoke(&spark::math::hex(), vec![value], call.rows, call.returns)
    }),
    &library("unhex(text): The bytes that the hexadecimal stands for.", &[Text], spark::math::unhex),
    &library("bin(number): A whole number in binary.", &[Integer], spark::math::bin),
    &kernel(
        "conv(digits, from, to): A number in another base, as text.",
        &[Text, Integer, Integer],
        TEXT,
        conv,
    ),
    &library("char(code): The character with this code, modulo 256.", &[Integer], spark::string::char),
    &library("soundex(text): The Soundex code.", &[Text], spark::string::soundex),
];

pub static SUBSTR: Function = kernel(
    "spark_substr(text, start [, length]): A part of the text; a negative start counts from its end.",
    &[Text, Integer, Integer],
    TEXT,
    |call| {
        call.write_texts(|row, part| {
            let (text, start) = (call.text(0).value(row), call.integer(1).value(row));
            let first = if start < 0 { text.chars().count() as i64 + start } else { start - 1 };
            let end =
                if call.has(2) { first.saturating_add(call.integer(2).value(row).max(0)) } else { i64::MAX };
            part.push_str(&text[byte_position(text, first)..byte_position(text, end)]);
            Ok(true)
        })
    },
);

pub static CONCAT_WS: Function = kernel(
    "spark_concat_ws(separator, value, ...): The texts and the elements of lists, without NULLs, between separators.",
    &[Text, Any],
    TEXT,
    |call| {
        let as_texts = |array: &ArrayRef| cast(array, &DataType::new_list(DataType::Utf8View, true));
        let given = call.arguments[1..].iter().filter(|array| !array.data_type().is_null());
        let lists = given.map(as_texts).collect::<Result<Vec<_>, _>>()?;
        Call { arguments: call.arguments[..1].to_vec(), ..*call }.write_texts(|row, joined| {
            let lists = lists.iter().map(|list| list.as_list::<i32>()).filter(|list| list.is_valid(row));
            let texts = lists.flat_map(|list| {
                let texts = list.values().as_string_view();
                range_of(list, row).filter(|&at| texts.is_valid(at)).map(|at| texts.value(at))
            });
            for (count, text) in texts.enumerate() {
                joined.extend([if count == 0 { "" } else { call.text(0).value(row) }, text]);
            }
            Ok(true)
        })
    },
);

/// Where the character at this position from 0 starts, or the nearer end of the text.
fn byte_position(text: &str, position: i64) -> usize {
    text.char_indices().nth(position.max(0) as usize).map_or(text.len(), |(byte, _)| byte)
}

/// For `%f`, Java rounds up a number whose shortest digits end in a half, such as 0.125 or 1.005. The library rounds
/// the binary value, so it gets the next double away from 0.
fn format_string(call: &Call) -> Result<ArrayRef> {
    fn fields(format: &str) -> impl Iterator<Item = &str> {
        let fields = format.split("%%").flat_map(|part| part.split('%').skip(1));
        fields.filter_map(|field| field.split_inclusive(char::is_alphabetic).next())
    }
    let is_wide =
        |field: &&str| field.split(|letter: char| !letter.is_ascii_digit()).any(|digits| digits.len() > 4);
    if let Some(field) = call.text(0).iter().flatten().flat_map(fields).find(is_wide) {
        return exec_err!("a width or precision may have at most 4 digits, unlike that of {}", quote(field));
    }
    let (mut arguments, mut digits) = (call.arguments.clone(), String::new());
    for (position, argument) in arguments.iter_mut().enumerate() {
        let Some(numbers) = argument.as_primitive_opt::<Float64Type>() else { continue };
        let mut nudge = |row: usize, number: f64| {
            digits.clear();
            let is_half =
                fields(call.text(0).value(row)).nth(position - 1).is_some_and(|field| field.ends_with('f'))
                    && write!(digits, "{:e}", number.abs()).is_ok()
                    && digits.find("5e").is_some_and(|last| last <= f64::DIGITS as usize);
            if is_half { number.abs().next_up().copysign(number) } else { number }
        };
        let nudged = numbers.iter().enumerate().map(|(row, number)| Some(nudge(row, number?)));
        *argument = Arc::new(Float64Array::from_iter(nudged));
    }
    invoke(&spark::string::format_string(), arguments, call.rows, call.returns)
}

fn format_number(call: &Call) -> Result<ArrayRef> {
    call.write_texts(|row, text| {
        let (number, decimals) = (call.number(0).value(row), call.integer(1).value(row));
        let Ok(decimals) = usize::try_from(decimals) else { return Ok(false) };
        write!(text, "{number:.*}", decimals.min(MAX_DECIMALS))?;
        let mut end = text.find('.').unwrap_or(text.len());
        while end > 3 + usize::from(text.starts_with('-')) {
            end -= 3;
            text.insert(end, ',');
        }
        Ok(true)
    })
}

/// As in Spark, the number has 64 bits, and is unsigned unless the target base is negative.
fn conv(call: &Call) -> Result<ArrayRef> {
    call.write_texts(|row, text| {
        let (written, from, to) =
            (call.text(0).value(row).trim(), call.integer(1).value(row), call.integer(2).value(row));
        if written.is_empty() || !(2..=36).contains(&from) || !(2..=36).contains(&to.unsigned_abs()) {
            return Ok(false);
        }
        let mut digits = written
            .strip_prefix('-')
            .unwrap_or(written)
            .chars()
            .map_while(|digit| digit.to_digit(from as u32));
        let Some(size) =
            digits.try_fold(0_u64, |sum, digit| sum.checked_mul(from as u64)?.checked_add(digit.into()))
        else {
            return exec_err!("{} has more than 64 bits; take fewer digits with substr", quote(written));
        };
        let mut number = if written.starts_with('-') { size.wrapping_neg() } else { size };
        if to < 0 && (number as i64) < 0 {
            text.push('-');
            number = number.wrapping_neg();
        }
        let (base, start) = (to.unsigned_abs(), text.len());
        for rest in std::iter::successors(Some(number), |rest| Some(rest / base).filter(|&rest| rest > 0)) {
            text.insert(
                start,
                char::from_digit((rest % base) as u32, 36).unwrap_or('0').to_ascii_uppercase(),
            );
        }
        Ok(true)
    })
}
