//! A script's text, and the report that points at a position in it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use unicode_width::UnicodeWidthStr;

use super::console::printable;
use super::stop::Stop;
use crate::dialect::failure::Failure;
use crate::storage::redacted;

const MAX_SCRIPT_BYTES: u64 = 256 << 20;

#[derive(Clone)]
pub struct Source {
    /// `None` for what was typed in the shell.
    pub name: Option<String>,
    pub text: String,
}

impl Source {
    pub fn file(path: &Path) -> Result<Self, Stop> {
        Self::read(path.display().to_string(), File::open(path))
    }

    pub fn standard_input() -> Result<Self, Stop> {
        Self::read("<stdin>".to_owned(), Ok(io::stdin()))
    }

    fn read(name: String, input: io::Result<impl Read>) -> Result<Self, Stop> {
        let refuse = |reason: &str| Stop::Failed(format!("cannot read the script {name}: {reason}"));
        let mut bytes = Vec::new();
        let read = input.and_then(|input| input.take(MAX_SCRIPT_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| refuse(&error.to_string()))? as u64 > MAX_SCRIPT_BYTES {
            return Err(refuse(&format!(
                "it is over {} MiB; give data files to read_csv",
                MAX_SCRIPT_BYTES >> 20
            )));
        }
        // Editors on Windows save UTF-16 with a byte-order mark.
        let (encoding, mark) = encoding_rs::Encoding::for_bom(&bytes).unwrap_or((encoding_rs::UTF_8, 0));
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
        let text = text.ok_or_else(|| refuse("it is not UTF-8 text; save it as UTF-8"))?.into_owned();
        Ok(Self { name: Some(name), text })
    }

    /// The message, the file and line, and that line with a caret under the fault.
    pub fn report(&self, failure: &Failure) -> String {
        const CHARACTERS_EACH_SIDE: usize = 70;
        let text = redacted(&self.text);
        let (before, after) = text.split_at(failure.offset);
        let before = before.rsplit('\n').next().unwrap_or_default();
        let after = after.lines().next().unwrap_or_default();
        let (line, column) = (failure.line(&self.text), before.chars().count() + 1);

        let shown = |text: &str| printable(&text.replace('\t', "    "), &[]).into_owned();
        let before = match before.char_indices().nth_back(CHARACTERS_EACH_SIDE) {
            Some((cut, _)) => format!("…{}", shown(&before[cut..])),
            None => shown(before),
        };
        let after = match after.char_indices().nth(CHARACTERS_EACH_SIDE) {
            Some((cut, _)) => format!("{}…", shown(&after[..cut])),
            None => shown(after),
        };
        let margin = " ".repeat(line.to_string().len());
        let location = self
            .name
            .as_ref()
            .map(|name| format!("\n{margin}--> {name}:{line}:{column}"))
            .unwrap_or_default();
        let indent = " ".repeat(before.width());
        format!("{}{location}\n{line} | {before}{after}\n{margin} | {indent}^", failure.message)
    }
}
