//! Values as Java prints them, and so as Spark does.

use std::fmt::{Display, UpperExp};

/// `260.0`, `1.0E-5`.
pub fn float_text<F: Into<f64> + Display + UpperExp + Copy>(float: F) -> String {
    let size = float.into().abs();
    let mut text =
        if size == 0.0 || (1e-3..1e7).contains(&size) { format!("{float}") } else { format!("{float:E}") };
    if !text.contains('.') {
        text.insert_str(text.find('E').unwrap_or(text.len()), ".0");
    }
    text
}
