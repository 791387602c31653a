//! Standard output and standard error, shared by results, messages and the progress line.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use terminal_size::{Width, terminal_size_of};

pub use crate::charts::text::printable;

const ERASE_LINE: &str = "\r\x1b[K";
const DEFAULT_WIDTH: usize = 80;

pub struct Console {
    output_is_terminal: bool,
    can_redraw: bool,
    has_colour: bool,
    output_has_colour: bool,
    shows_progress: Mutex<bool>,
    is_output_closed: AtomicBool,
}

impl Console {
    pub fn new() -> Self {
        let takes_escapes = std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let wants_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let can_redraw = io::stderr().is_terminal() && takes_escapes;
        Self {
            output_is_terminal: io::stdout().is_terminal(),
            can_redraw,
            has_colour: can_redraw && wants_colour,
            output_has_colour: io::stdout().is_terminal() && takes_escapes && wants_colour,
            shows_progress: Mutex::new(false),
            is_output_closed: AtomicBool::new(false),
        }
    }

    pub fn has_colour(&self) -> bool {
        self.has_colour
    }

    pub fn output_has_colour(&self) -> bool {
        self.output_has_colour
    }

    /// `None` unless standard output is a terminal.
    pub fn output_width(&self) -> Option<usize> {
        self.output_is_terminal.then(|| width(terminal_size_of(io::stdout())))
    }

    /// Whether the reader of standard output has gone, as `head` does.
    pub fn is_output_closed(&self) -> bool {
        self.is_output_closed.load(Ordering::Relaxed)
    }

    /// Writes whole lines to standard output. A closed pipe is no error.
    pub fn print(&self, text: &str) -> io::Result<()> {
        self.print_styled(&if self.output_is_terminal {
            printable(text, &['\n', '\t', '\r'])
        } else {
            text.into()
        })
    }

    /// The same for text with colours, in which any data has been made [`printable`] already.
    pub fn print_styled(&self, text: &str) -> io::Result<()> {
        // A pipe may block for long, so the lock is held only where the two outputs share a screen.
        let _progress = self.output_is_terminal.then(|| self.erase_progress());
        let mut output = io::stdout().lock();
        match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                self.is_output_closed.store(true, Ordering::Relaxed);
                Ok(())
            }
            outcome => outcome,
        }
    }

    pub fn error(&self, message: &str) {
        self.say("error: ", "1;31", message);
    }

    pub fn warning(&self, message: &str) {
        self.say("warning: ", "1;33", message);
    }

    pub fn note(&self, message: &str) {
        self.say("", "", message);
    }

    fn say(&self, label: &str, colour: &str, message: &str) {
        let _progress = self.erase_progress();
        let message = printable(message, &['\n', '\t']);
        match self.has_colour && !label.is_empty() {
            true => write_error(&format!("\x1b[{colour}m{label}\x1b[0m{message}\n")),
            false => write_error(&format!("{label}{message}\n")),
        }
    }

    /// Replaces the progress line, unless rows are being printed just now.
    pub fn show_progress(&self, line: &str) {
        if let Some(mut is_shown) = self.shows_progress.try_lock().filter(|_| self.can_redraw) {
            let room = width(terminal_size_of(io::stderr())) - 1;
            write_error(&format!("{ERASE_LINE}{}", line.chars().take(room).collect::<String>()));
            *is_shown = true;
        }
    }

    /// No progress is drawn while the guard lives.
    pub fn erase_progress(&self) -> impl Sized {
        let mut is_shown = self.shows_progress.lock();
        if std::mem::take(&mut *is_shown) {
            write_error(ERASE_LINE);
        }
        is_shown
    }
}

fn width<H>(size: Option<(Width, H)>) -> usize {
    size.map(|(Width(width), _)| usize::from(width)).filter(|width| *width > 0).unwrap_or(DEFAULT_WIDTH)
}

/// A closed standard error must not stop the work.
fn write_error(text: &str) {
    drop(io::stderr().write_all(text.as_bytes()));
}
