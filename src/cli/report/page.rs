//! The frame of the page: its policy, style and heading.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::text::note;
use crate::charts::text::{escaped, label};
use crate::cli::progress::counted;
use crate::storage::redacted;

const STYLE: &str = include_str!("style.css");
const SCRIPTS_NAMED: usize = 3;

/// What the heading says of the run.
pub struct Summary {
    started: DateTime<Utc>,
    scripts: Vec<String>,
    variables: Vec<(String, String)>,
    statements: u64,
    warnings: u64,
    time: Duration,
    pub statements_left_out: u64,
    /// A word for how the run first went wrong.
    pub ending: Option<&'static str>,
}

impl Summary {
    pub fn new(variables: &[(String, String)]) -> Self {
        Self {
            started: Utc::now(),
            scripts: Vec::new(),
            variables: variables.to_vec(),
            statements: 0,
            warnings: 0,
            time: Duration::ZERO,
            statements_left_out: 0,
            ending: None,
        }
    }

    pub fn add_script(&mut self, path: &str) {
        let name = Path::new(path).file_name().unwrap_or_default().to_string_lossy().into_owned();
        if self.scripts.len() <= SCRIPTS_NAMED && !self.scripts.contains(&name) {
            self.scripts.push(if self.scripts.len() < SCRIPTS_NAMED { name } else { "…".to_owned() });
        }
    }

    pub fn count_statement(&mut self, time: Duration, warnings: u64) {
        self.statements += 1;
        self.warnings += warnings;
        self.time += time;
    }

    fn facts(&self) -> String {
        let mut facts = vec![
            self.started.format("%Y-%m-%d %H:%M UTC").to_string(),
            format!("{} in {}", counted(self.statements, "statement"), duration(self.time)),
        ];
        facts.extend((self.warnings > 0).then(|| counted(self.warnings, "warning")));
        facts.push(format!("ctrsql {}", env!("CARGO_PKG_VERSION")));
        facts.join(" · ")
    }
}

pub fn assemble(summary: &Summary, body: &str) -> String {
    let title = if summary.scripts.is_empty() {
        "ctrsql report".to_owned()
    } else {
        escaped(&summary.scripts.join(", "))
    };
    let status = match summary.ending {
        Some(ending) => format!("<a class=\"status\" href=\"#stop\">{ending}</a>"),
        None => "<span class=\"status\">Finished</span>".to_owned(),
    };
    let mut notes = String::new();
    // They win over the defaults that the script shows.
    for (name, value) in &summary.variables {
        notes += &format!(
            "<p class=\"note\"><code>--var {}={}</code></p>\n",
            escaped(name),
            escaped(&label(&redacted(value)))
        );
    }
    if summary.statements_left_out > 0 {
        let left_out = counted(summary.statements_left_out, "later statement");
        notes += &note(&format!("The page is full, and leaves out {left_out}."));
    }
    // Only the style sheet with this number applies, and nothing at all runs or loads.
    let nonce = format!("{:016x}", RandomState::new().hash_one(summary.started));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'nonce-{nonce}'; base-uri 'none'; form-action 'none'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style nonce=\"{nonce}\">\n{STYLE}</style>\n</head>\n<body>\n\
         <header><h1>{title}</h1>\n<p class=\"note\">{status} {}</p>\n{notes}</header>\n\
         <main>\n{body}</main>\n</body>\n</html>\n",
        summary.facts()
    )
}

pub fn duration(time: Duration) -> String {
    match time.as_millis() {
        0 => "under 1 ms".to_owned(),
        milliseconds @ 1..1000 => format!("{milliseconds} ms"),
        1000..60_000 => format!("{:.1} s", time.as_secs_f64()),
        _ => format!("{} min {} s", time.as_secs() / 60, time.as_secs() % 60),
    }
}
