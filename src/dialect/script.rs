//! Splits a script into statements.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{
    Location, Span, Token, TokenWithSpan, Tokenizer, TokenizerError,
};

use super::limits::MAX_STATEMENT_BYTES;
use super::syntax::error_at;
use super::upstream::parser::digit_separators::join_digits;

/// Enough for most statements.
const FIRST_WINDOW_BYTES: usize = 512;

/// One statement, without its semicolon.
#[derive(Clone, Debug)]
pub struct StatementText {
    pub text: String,
    /// Where `text` starts in the script, in bytes.
    pub offset: usize,
}

impl StatementText {
    /// The tokens other than spaces and comments, with their positions in `text`.
    pub fn tokens(&self) -> Result<Vec<TokenWithSpan>> {
        if self.text.len() > MAX_STATEMENT_BYTES {
            return Err(DataFusionError::Plan(format!(
                "a statement may be at most {} MiB long; put the data in a file and read that",
                MAX_STATEMENT_BYTES >> 20
            )));
        }
        match tokenize(&self.text) {
            (tokens, None) => Ok(join_digits(tokens).into_iter().filter(|token| !is_blank(token)).collect()),
            (tokens, Some(error)) => {
                let start = tokens.last().map_or(Location::new(1, 1), |token| token.span.end);
                Err(error_at(Span::new(start, start), format!("syntax error: {}", error.message)))
            }
        }
    }
}

/// The statements of a script. A line that starts with a dot, where a statement would, is one statement: a shell command.
pub struct Script<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Script<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: text.len() - text.trim_start_matches('\u{feff}').len() }
    }

    /// The next statement, and whether anything but the end of the script closed it.
    fn next_statement(&mut self) -> Option<(StatementText, bool)> {
        // Tokens take far more room than text, so only a window is tokenized, and grown as needed.
        let mut window_bytes = FIRST_WINDOW_BYTES;
        loop {
            let rest = &self.text[self.offset..];
            let window = &rest[..rest.floor_char_boundary(window_bytes)];
            let (tokens, error) = tokenize(window);
            let is_last = window.len() == rest.len() || window_bytes > 2 * MAX_STATEMENT_BYTES;
            let offset = |token: &TokenWithSpan| offset_of(window, token.span.start);
            let mut tokens_left =
                tokens.iter().skip_while(|token| is_blank(token) || token.token == Token::SemiColon);
            let start = match tokens_left.next() {
                Some(first) => offset(first),
                None if !is_last => {
                    window_bytes *= 2;
                    continue;
                }
                None if error.is_none() && window.len() == rest.len() => return None,
                None => tokens.last().map_or(0, |token| offset_of(window, token.span.end)),
            };
            let end = if rest[start..].starts_with('.') {
                Some(rest[start..].find('\n').map_or(rest.len(), |length| start + length))
            } else {
                tokens_left.find(|token| token.token == Token::SemiColon).map(offset)
            };
            if end.is_some() || is_last {
                let text = rest[start..end.unwrap_or(rest.len())].trim_end().to_owned();
                let statement = StatementText { text, offset: self.offset + start };
                self.offset += end.map_or(rest.len(), |end| rest.len().min(end + 1));
                return Some((statement, end.is_some()));
            }
            window_bytes *= 2;
        }
    }
}

impl Iterator for Script<'_> {
    type Item = StatementText;

    fn next(&mut self) -> Option<StatementText> {
        self.next_statement().map(|(statement, _)| statement)
    }
}

/// Whether every statement in `text` has its semicolon.
#[cfg(feature = "cli")]
pub fn is_complete(text: &str) -> bool {
    let mut script = Script::new(text);
    std::iter::from_fn(|| script.next_statement()).all(|(_, is_closed)| is_closed)
}

/// The byte in `text` that the tokenizer calls `location`.
pub fn offset_of(text: &str, location: Location) -> usize {
    let lines_before = location.line.saturating_sub(1) as usize;
    let line_start: usize = text.split_inclusive('\n').take(lines_before).map(str::len).sum();
    let column = text[line_start..].char_indices().nth(location.column.saturating_sub(1) as usize);
    column.map_or(text.len(), |(offset, _)| line_start + offset)
}

/// The tokens up to the first that is malformed.
pub fn tokenize(text: &str) -> (Vec<TokenWithSpan>, Option<TokenizerError>) {
    let mut tokens = Vec::new();
    let error = Tokenizer::new(&GenericDialect, text).tokenize_with_location_into_buf(&mut tokens).err();
    (tokens, error)
}

fn is_blank(token: &TokenWithSpan) -> bool {
    matches!(token.token, Token::Whitespace(_))
}
