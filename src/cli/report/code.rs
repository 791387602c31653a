//! A statement as it was written, with its keywords, texts and comments marked.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, Whitespace};

use super::text::MAX_TEXT;
use crate::charts::text::{abridged, escaped};
use crate::dialect::script::{offset_of, tokenize};
use crate::storage::redacted;

pub fn highlighted(sql: &str) -> String {
    let sql = redacted(sql);
    let sql = abridged(&sql, MAX_TEXT);
    let (mut html, mut done) = (String::new(), 0);
    for token in tokenize(&sql).0 {
        let element = match token.token {
            // Many keywords, such as `name`, are more often columns, so only capitals count.
            Token::Word(word)
                if word.keyword != Keyword::NoKeyword && !word.value.contains(char::is_lowercase) =>
            {
                "b"
            }
            Token::SingleQuotedString(_) => "span",
            Token::Whitespace(Whitespace::SingleLineComment { .. } | Whitespace::MultiLineComment(_)) => "i",
            _ => continue,
        };
        let (start, end) = (offset_of(&sql, token.span.start), offset_of(&sql, token.span.end));
        if let (Some(before), Some(text)) = (sql.get(done..start), sql.get(start..end)) {
            html += &format!("{}<{element}>{}</{element}>", escaped(before), escaped(text));
            done = end;
        }
    }
    format!("<pre><code>{html}{}</code></pre>", escaped(&sql[done..]))
}
