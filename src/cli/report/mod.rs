//! `--report`: the run as one HTML page. Every text in it passes through `escaped`.

mod code;
mod excerpt;
mod page;
mod prose;
pub mod table;
mod text;
mod transcript;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::progress::counted;
use super::source::Source;
use super::stop::Stop;
use crate::charts::text::{abridged, escaped};
use crate::engine::Engine;
use crate::storage::redacted;
use page::Summary;
use text::MAX_TEXT;
pub use transcript::Transcript;

/// Past this, statements are only counted, unless they fail.
const MAX_PAGE_BYTES: usize = 32 << 20;

pub struct Report {
    path: PathBuf,
    summary: Summary,
    body: String,
    transcript: Transcript,
}

impl Report {
    /// Refuses a path that cannot be written, before any work is spent.
    pub fn new(path: &Path, variables: &[(String, String)]) -> Result<Self, Stop> {
        let checked = check_replaceable(path).and_then(|()| Engine::check_writable(path));
        checked.map_err(|error| Stop::Failed(cannot_write(path, &error)))?;
        Ok(Self {
            path: path.to_owned(),
            summary: Summary::new(variables),
            body: String::new(),
            transcript: Transcript::default(),
        })
    }

    pub fn transcript(&self) -> Transcript {
        self.transcript.clone()
    }

    /// Refuses a script that is the report's own file.
    pub fn begin_script(&mut self, source: &Source) -> Result<(), Stop> {
        let name = source.name.as_ref().filter(|name| Path::new(name).is_file());
        let Some(name) = name else { return Ok(()) };
        if fs::canonicalize(name).ok() == fs::canonicalize(&self.path).ok() {
            return Err(Stop::Failed(cannot_write(
                &self.path,
                &"it is a script of this run; name another file",
            )));
        }
        self.summary.add_script(name);
        Ok(())
    }

    /// `gap` is the text between two statements.
    pub fn comments(&mut self, gap: &str) {
        if !self.is_full() {
            self.body += &prose::from_comments(&abridged(&redacted(gap), MAX_TEXT));
        }
    }

    pub fn command(&mut self, line: &str) {
        if !self.is_full() {
            self.body +=
                &format!("<section><div class=\"statement\">{}</div></section>\n", code::highlighted(line));
        }
    }

    pub fn statement(&mut self, sql: &str, time: Duration, changed_rows: Option<u64>) {
        let (warnings, excerpt) = self.transcript.take();
        self.summary.count_statement(time, warnings.count);
        if self.is_full() {
            self.summary.statements_left_out += 1;
            return;
        }
        let rows = changed_rows.or(excerpt.as_ref().and_then(excerpt::Excerpt::table_rows));
        let rows = rows.map(|rows| counted(rows, "row") + " · ").unwrap_or_default();
        let result = excerpt.map(excerpt::Excerpt::into_html).unwrap_or_default();
        self.section(sql, &(rows + &page::duration(time)), &(warnings.html() + &result));
    }

    /// One that failed or was cancelled. Its rows are not shown, since they are not the answer.
    pub fn unfinished_statement(&mut self, sql: &str, time: Duration) {
        let (warnings, _) = self.transcript.take();
        self.summary.count_statement(time, warnings.count);
        self.section(sql, &format!("stopped after {}", page::duration(time)), &warnings.html());
    }

    pub fn stop(&mut self, stop: &Stop) {
        let (heading, message) = match stop {
            Stop::Failed(message) => ("Failed", message.as_str()),
            Stop::Interrupted(_) | Stop::Killed(_) => ("Cancelled", "The run was cancelled here."),
            Stop::Quit => return,
        };
        let anchor = if self.summary.ending.is_none() { " id=\"stop\"" } else { "" };
        self.summary.ending.get_or_insert(heading);
        let message = escaped(&abridged(&redacted(message), MAX_TEXT));
        self.body +=
            &format!("<div class=\"error\"{anchor}><strong>{heading}</strong><pre>{message}</pre></div>\n");
    }

    pub fn write(self) -> Result<(), String> {
        let page = page::assemble(&self.summary, &self.body);
        // Again, since a statement may have written to the same path.
        let written = check_replaceable(&self.path).and_then(|()| Engine::write_file(&self.path, &page));
        written.map_err(|error| cannot_write(&self.path, &error))
    }

    fn section(&mut self, sql: &str, facts: &str, outcome: &str) {
        self.body += &format!(
            "<section><div class=\"statement\">{}<p class=\"time\">{facts}</p></div>\n{outcome}</section>\n",
            code::highlighted(sql)
        );
    }

    fn is_full(&self) -> bool {
        self.body.len() > MAX_PAGE_BYTES
    }
}

fn cannot_write(path: &Path, reason: &dyn std::fmt::Display) -> String {
    format!("cannot write the report {}: {reason}", path.display())
}

/// Only a page is replaced, so that a mistake such as `--report train.sql` overwrites no script or data.
fn check_replaceable(path: &Path) -> io::Result<()> {
    let mut start = Vec::new();
    if path.is_file() && !path.starts_with("/dev") {
        File::open(path)?.take(256).read_to_end(&mut start)?;
    }
    let text = start.trim_ascii_start().to_ascii_lowercase();
    if start.is_empty() || text.starts_with(b"<!doctype html") || text.starts_with(b"<html") {
        return Ok(());
    }
    Err(io::Error::other("it exists and is not an HTML page; name another file, or remove it"))
}
