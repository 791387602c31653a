//! Reads numbers from text as the file readers do, so that a request may spell them as its log did.

use crate::read::{DecimalMark, Number};

const CURRENCY_SIGNS: [char; 5] = ['$', '€', '£', '¥', '₹'];
/// What files write for a missing number or time.
const NULL_WORDS: [&str; 8] = ["na", "n/a", "nan", "null", "none", "\\n", "-", "--"];

/// Reads `2.5`, `2,271.19`, `12,50`, `57.7%` and `$4.99`. `None` for other text, and for NaN.
pub fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim().trim_matches(CURRENCY_SIGNS).trim();
    let written = |mark| Some(Number::parse(text.as_bytes(), mark)?.double);
    let number =
        text.parse().ok().or_else(|| written(DecimalMark::Point)).or_else(|| written(DecimalMark::Comma));
    number.filter(|number: &f64| !number.is_nan())
}

pub fn is_null_word(text: &[u8]) -> bool {
    NULL_WORDS.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(text.trim_ascii()))
}
