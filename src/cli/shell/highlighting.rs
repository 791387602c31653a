//! Colours SQL as it is typed.

use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};

use super::completion::{KnownNames, is_keyword};
use crate::dialect::script::{offset_of, tokenize};

const KEYWORD: &str = "1;34";
const FUNCTION: &str = "36";
const TEXT: &str = "32";
const NUMBER: &str = "35";
const VARIABLE: &str = "33";
const COMMENT: &str = "2";
/// The line is coloured anew at each key, which for a large paste would lag.
const MAX_COLOURED_BYTES: usize = 8 << 10;

pub fn colour(sql: &str, names: &KnownNames) -> String {
    if sql.len() > MAX_COLOURED_BYTES || sql.starts_with('.') {
        return sql.to_owned();
    }
    let (tokens, _) = tokenize(sql);
    let mut coloured = String::new();
    let mut done = 0;
    let mut paint = |text: &str, colour: Option<&str>| match colour {
        Some(colour) => coloured.extend(["\x1b[", colour, "m", text, "\x1b[0m"]),
        None => coloured.push_str(text),
    };
    for (index, token) in tokens.iter().enumerate() {
        let is_called = tokens.get(index + 1).is_some_and(|next| next.token == Token::LParen);
        let colour = match &token.token {
            Token::Word(word) if word.quote_style.is_some() => None,
            Token::Word(word) if is_called && names.is_function(&word.value) => Some(FUNCTION),
            Token::Word(word) if is_keyword(&word.value) => Some(KEYWORD),
            Token::SingleQuotedString(_) => Some(TEXT),
            Token::Number(..) => Some(NUMBER),
            Token::Placeholder(_) => Some(VARIABLE),
            Token::Whitespace(Whitespace::SingleLineComment { .. } | Whitespace::MultiLineComment(_)) => {
                Some(COMMENT)
            }
            _ => None,
        };
        let end = offset_of(sql, token.span.end).max(done);
        paint(&sql[done..end], colour);
        done = end;
    }
    // What is left is a token still being typed.
    paint(&sql[done..], sql[done..].starts_with('\'').then_some(TEXT));
    coloured
}
