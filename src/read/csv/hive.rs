//! Hive's text tables: the byte 1 between cells, `\N` for NULL, and no quotes or header.
//!
//! Other programs write that delimiter with quotes and a header, so those are ruled out only by signs of Hive.

use memchr::memmem;

use super::header::HeaderGuess;
use crate::read::files::InputFile;

pub const NULL: &[u8] = b"\\N";
/// Stands between the items of an array or map.
const ITEM_SEPARATOR: u8 = 2;

/// As in `000000_0`, or `000000_0_copy_1.gz`.
fn has_hive_name(file: &InputFile) -> bool {
    let name = file.name.rsplit(['/', '\\']).next().unwrap_or_default();
    name.split_once('_').is_some_and(|(task, attempt)| {
        task.len() == 6
            && task.bytes().all(|byte| byte.is_ascii_digit())
            && attempt.starts_with(|letter: char| letter.is_ascii_digit())
    })
}

pub fn is_written_by_hive(file: &InputFile, text: &[u8]) -> bool {
    has_hive_name(file) || memchr::memchr(ITEM_SEPARATOR, text).is_some()
}

/// A first row that could be a header is data, given signs of Hive.
pub fn header_guess(file: &InputFile, text: &[u8], guess: HeaderGuess) -> HeaderGuess {
    match guess {
        HeaderGuess::Unknown | HeaderGuess::Mixed { .. } if is_written_by_hive(file, text) => {
            HeaderGuess::Data
        }
        HeaderGuess::Unknown if memmem::find(text, NULL).is_some() => HeaderGuess::Mixed { is_header: false },
        _ => guess,
    }
}
