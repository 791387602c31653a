//! The interactive shell.

mod completion;
mod highlighting;

use std::borrow::Cow;
use std::path::PathBuf;

use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use super::commands::{function_names, tables};
use super::session::Session;
use super::source::Source;
use super::stop::Stop;
use crate::dialect::script::is_complete;
use completion::KnownNames;

const PROMPT: &str = "ctrsql> ";
const HISTORY_ENTRIES: usize = 1000;

pub fn run(session: &mut Session) -> Result<(), Stop> {
    let cannot_read = |error: ReadlineError| Stop::Failed(format!("cannot read from the terminal: {error}"));
    let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_ENTRIES);
    let mut editor: Editor<EditorHelper, FileHistory> =
        Editor::with_config(config.map_err(cannot_read)?.build()).map_err(cannot_read)?;
    let mut history = history_file();
    if let Some(path) = &history {
        // There is none the first time.
        drop(editor.load_history(path));
    }
    session.console.note(&format!(
        "ctrsql {}. End statements with ; and type .help for help.",
        env!("CARGO_PKG_VERSION")
    ));
    loop {
        // A Ctrl-C that lands here costs only the completion of table names.
        let names = KnownNames::new(tables(session).unwrap_or_default(), function_names(&session.engine));
        editor.set_helper(Some(EditorHelper { names, has_colour: session.console.has_colour() }));
        let text = match session.interrupts.while_idle(|| editor.readline(PROMPT)) {
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                session.console.error("that was not UTF-8 text; set the terminal to UTF-8");
                continue;
            }
            Err(error) => return Err(cannot_read(error)),
        };
        if editor.add_history_entry(text.trim_end()).unwrap_or(false)
            && let Some(Err(error)) = history.as_ref().map(|path| editor.append_history(path))
        {
            session.console.warning(&format!("the history cannot be saved: {error}"));
            history = None;
        }
        if is_quit_word(&text) {
            return Ok(());
        }
        match session.run_script(&Source { name: None, text }) {
            Ok(()) => {}
            Err(Stop::Failed(report)) => session.console.error(&report),
            Err(Stop::Interrupted(_)) => session.console.note("cancelled"),
            Err(Stop::Quit) => return Ok(()),
            Err(stop @ Stop::Killed(_)) => return Err(stop),
        }
    }
}

/// `CTRSQL_HISTORY` names another file, or none when it is empty.
fn history_file() -> Option<PathBuf> {
    match std::env::var_os("CTRSQL_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => std::env::home_dir().map(|home| home.join(".ctrsql_history")),
    }
}

fn is_quit_word(text: &str) -> bool {
    ["exit", "quit", "\\q"].iter().any(|word| text.trim().trim_end_matches(';').eq_ignore_ascii_case(word))
}

struct EditorHelper {
    names: KnownNames,
    has_colour: bool,
}

impl Helper for EditorHelper {}

impl Hinter for EditorHelper {
    type Hint = String;
}

impl Validator for EditorHelper {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let is_ready = is_complete(&format!("{}\n", context.input())) || is_quit_word(context.input());
        Ok(if is_ready { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

impl Completer for EditorHelper {
    type Candidate = Pair;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        self.names.complete(&line[..cursor])
    }
}

impl Highlighter for EditorHelper {
    fn highlight<'a>(&self, line: &'a str, _: usize) -> Cow<'a, str> {
        if self.has_colour { highlighting::colour(line, &self.names).into() } else { line.into() }
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.has_colour && kind != CmdKind::MoveCursor
    }
}
