//! Completes commands, keywords, tables, columns, functions and, inside quotes, file names.

use rustyline::completion::{FilenameCompleter, Pair};

use crate::cli::commands::{COMMANDS, Table};
use crate::cli::output::Format;
use crate::dialect::spelling::same_name;
use crate::dialect::syntax::quoted;

/// The words worth offering and colouring; the parser knows a thousand more from other dialects.
const KEYWORDS: &str = "ALL ANALYZE AND AS ASC ASSERT BETWEEN BIGINT BOOLEAN BY CASE CAST COPY CREATE CROSS DELETE DESC \
    DESCRIBE DISTINCT DOUBLE DROP ELSE END EXCEPT EXCLUDE EXISTS EXPLAIN FALSE FILTER FROM FULL GROUP HAVING IF \
    ILIKE IN INNER INSERT INTEGER INTERSECT INTERVAL INTO IS JOIN LEFT LIKE LIMIT MACRO NOT NULL OFFSET ON OPTIONS \
    OR ORDER OUTER OVER PARTITION PARTITIONED QUALIFY REPLACE RIGHT SELECT SET SHOW STORED TABLE TABLES THEN TO \
    TRUE UNION UPDATE USING VALUES VARCHAR VIEW WHEN WHERE WINDOW WITH";

pub fn is_keyword(word: &str) -> bool {
    KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word))
}

pub struct KnownNames {
    tables: Vec<Table>,
    functions: Vec<String>,
}

impl KnownNames {
    pub fn new(tables: Vec<Table>, functions: Vec<String>) -> Self {
        Self { tables, functions }
    }

    pub fn is_function(&self, word: &str) -> bool {
        self.functions.iter().any(|name| name.eq_ignore_ascii_case(word))
    }

    /// Where the last word of `typed` starts, and what it may become.
    pub fn complete(&self, typed: &str) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (before, word) = split_last_word(typed);
        let line = before.rsplit('\n').next().unwrap_or_default().trim_start();
        if line.starts_with(".read ") {
            return FilenameCompleter::new().complete_path(typed, typed.len());
        }
        if let Some((_, text)) = typed.rsplit_once('\'').filter(|_| typed.matches('\'').count() % 2 == 1) {
            let quote = typed.len() - text.len() - 1;
            let (start, files) = FilenameCompleter::new().complete_path(&typed[quote..], text.len() + 1)?;
            return Ok((quote + start, files));
        }
        let mut names: Vec<String> = match line.trim_end() {
            "." => COMMANDS.iter().map(|(name, ..)| name[1..].to_owned()).collect(),
            ".help" => self.functions.clone(),
            ".schema" => self.tables.iter().map(|table| table.name.clone()).collect(),
            ".format" => Format::names(),
            ".timer" => vec!["on".to_owned(), "off".to_owned()],
            _ => self.sql_names(before, word),
        };
        names.retain(|name| name.trim_start_matches('"').to_lowercase().starts_with(&word.to_lowercase()));
        names.sort_by_key(|name| name.to_lowercase());
        names.dedup_by(|a, b| same_name(a, b));
        let pairs = names.into_iter().map(|name| Pair { display: name.clone(), replacement: name });
        Ok((before.len(), pairs.collect()))
    }

    fn sql_names(&self, before: &str, word: &str) -> Vec<String> {
        let columns = |table: &Table| {
            table.schema.fields().iter().filter_map(|field| as_sql(field.name())).collect::<Vec<_>>()
        };
        let all_columns = self.tables.iter().flat_map(columns);
        if let Some(qualified) = before.strip_suffix('.') {
            let table = self.tables.iter().find(|table| same_name(&table.name, split_last_word(qualified).1));
            return table.map_or_else(|| all_columns.collect(), columns);
        }
        let tables = self
            .tables
            .iter()
            .map(|table| table.name.clone())
            .filter(|name| !name.contains(char::is_control));
        let previous = split_last_word(before.trim_end()).1;
        if ["FROM", "JOIN", "INTO", "COPY", "DESCRIBE", "TABLE"]
            .iter()
            .any(|keyword| same_name(keyword, previous))
        {
            let begun: Vec<_> =
                tables.clone().filter(|name| name.to_lowercase().starts_with(&word.to_lowercase())).collect();
            if !begun.is_empty() {
                return begun;
            }
        }
        let in_typed_case = |keyword: &str| {
            if word.starts_with(char::is_lowercase) { keyword.to_lowercase() } else { keyword.to_owned() }
        };
        all_columns
            .chain(tables)
            .chain(KEYWORDS.split(' ').map(in_typed_case))
            .chain(self.functions.iter().cloned())
            .collect()
    }
}

fn is_word_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn split_last_word(text: &str) -> (&str, &str) {
    text.split_at(text.trim_end_matches(is_word_character).len())
}

/// `None` for a name with control characters, which the terminal would act on.
fn as_sql(name: &str) -> Option<String> {
    let is_plain =
        name.chars().all(is_word_character) && !name.starts_with(char::is_numeric) && !is_keyword(name);
    (!name.contains(char::is_control)).then(|| if is_plain { name.to_owned() } else { quoted(name) })
}
