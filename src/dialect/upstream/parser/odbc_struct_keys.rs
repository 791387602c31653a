//! sqlparser takes a struct literal whose first key is `d`, `t`, `ts` or `fn` for an ODBC escape, unless a space
//! follows the colon. Spaces are gone by the time that a statement is parsed here.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

/// Quotes each such key.
pub fn quote_odbc_keys(tokens: &mut [TokenWithSpan]) {
    let tokens = tokens.iter_mut().map(|token| &mut token.token);
    let mut tokens: Vec<_> = tokens.filter(|token| !matches!(token, Token::Whitespace(_))).collect();
    for start in 0..tokens.len() {
        if let [Token::LBrace, Token::Word(key), Token::Colon, ..] = &mut tokens[start..]
            && ["d", "t", "ts", "fn"].contains(&key.value.as_str())
        {
            (key.quote_style, key.keyword) = (Some('"'), Keyword::NoKeyword);
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn sqlparser_still_refuses_the_key_d() {
    let sql = "SELECT {d:1}";
    crate::dialect::upstream::stock::assert_fault(sql, "Typed literal requires a string payload", file!())
        .await;
}
