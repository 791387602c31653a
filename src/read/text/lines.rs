//! Lines, words and numbers, for the formats that have one record on each line.

use memchr::memchr2;

use crate::read::files::BYTE_ORDER_MARK;

/// The first whole line, trimmed, and the bytes that it takes up: 0 if it needs more text.
pub fn first_line(text: &[u8], is_last: bool) -> (&[u8], usize) {
    match memchr2(b'\n', b'\r', text) {
        Some(end) => (trim(&text[..end]), end + 1),
        None if is_last => (trim(text), text.len()),
        None => (&[], 0),
    }
}

/// The lines that are not blank, trimmed.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    text.split(|byte| b"\r\n".contains(byte)).map(trim).filter(|line| !line.is_empty())
}

/// Files joined with `cat` bring their byte-order marks along.
fn trim(line: &[u8]) -> &[u8] {
    line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii()
}

pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

pub fn finite_number(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().filter(|number: &f64| number.is_finite())
}

pub fn whole_number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// What stands before and after the first `separator`.
pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    text.iter().position(|&byte| byte == separator).map(|at| (&text[..at], &text[at + 1..]))
}
