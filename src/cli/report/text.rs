//! Text on the page.

use crate::charts::text::escaped;

/// The most characters shown of a statement, a run of comments or a message.
pub const MAX_TEXT: usize = 20_000;

pub fn note(text: &str) -> String {
    format!("<p class=\"note\">{}</p>\n", escaped(text))
}
