//! A label of many classes, each known by its text.

use std::cmp::Ordering;

use datafusion::arrow::array::{Array, AsArray, StringViewArray};
use datafusion::common::{Result, exec_err};

use super::texts::level_texts;
use crate::charts::text::abridged;
use crate::functions::support::arguments::{doubles, plain};

/// A longer text is more likely a document than a class.
const MAX_CLASS_BYTES: usize = 1024;

/// Each row's class. The number 3, of any type, and the text `3` are one class. NaN is NULL.
pub fn class_texts(labels: &dyn Array) -> Result<StringViewArray> {
    let data_type = plain(labels.data_type());
    if data_type.is_numeric() && !data_type.is_integer() {
        let is_no_class = |label: &f64| !label.is_nan() && label.fract() != 0.0;
        if let Some(label) = doubles(labels)?.iter().flatten().find(is_no_class) {
            return exec_err!(
                "found the class {label}, but classes are text or whole numbers; round it, or cut it into bins"
            );
        }
    }
    let texts = level_texts(labels)?.as_string_view().clone();
    match texts.iter().flatten().find(|text| text.len() > MAX_CLASS_BYTES) {
        Some(text) => exec_err!(
            "the class '{}' has {} bytes, past the limit of {MAX_CLASS_BYTES}; use a shorter name",
            abridged(text, 40),
            text.len()
        ),
        None => Ok(texts.clone()),
    }
}

/// Whole numbers by their value, and then other texts by their bytes.
pub fn class_order(a: &str, b: &str) -> Ordering {
    let key = |text: &str| text.parse::<i128>().map_or((1, 0), |number| (0, number));
    key(a).cmp(&key(b)).then_with(|| a.cmp(b))
}
