//! A function's documentation, which also fixes the options that it accepts.

use std::fmt::Write;

/// The part of the reference that a function is listed in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Reading,
    Exploring,
    Features,
    Vectors,
    Preparing,
    Training,
    Unsupervised,
    Metrics,
    Inspecting,
    Charts,
}

#[derive(Debug)]
pub struct FunctionDoc {
    pub name: &'static str,
    pub section: Section,
    pub syntax: &'static str,
    /// Markdown.
    pub description: &'static str,
    pub options: &'static [OptionDoc],
    /// A script that the tests run from the project's root; the reference shows its last result.
    pub example: &'static str,
}

#[derive(Debug)]
pub struct OptionDoc {
    pub name: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
}

pub const fn option(name: &'static str, default: &'static str, meaning: &'static str) -> OptionDoc {
    OptionDoc { name, default, meaning }
}

impl FunctionDoc {
    /// The page that the shell's `.help` prints.
    pub fn help(&self) -> String {
        let mut page = format!("{}\n\n{}\n", self.syntax, self.description);
        if !self.options.is_empty() {
            page.push_str("\nOptions:\n");
        }
        for OptionDoc { name, default, meaning } in self.options {
            let default = match *default {
                "" => String::new(),
                value => format!(" (default {value})"),
            };
            let _ = writeln!(page, "  {name}{default}: {meaning}");
        }
        let _ = write!(page, "\nExample:\n{}\n", self.example);
        page
    }
}
