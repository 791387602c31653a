//! The words of an ARFF line. Commas and white space separate them, and a word that starts with `%` starts a comment.

use crate::read::text::excerpt;

const MISSING_VALUE: &str = "a comma has no value beside it; write a missing one as ?";

#[derive(Clone, Copy, PartialEq)]
pub enum Token {
    /// Its text is in [`Tokens::text`].
    Bare,
    Quoted,
    Open,
    Close,
    End,
}

pub struct Tokens<'a> {
    rest: &'a [u8],
    /// The last word, without its quotes and escapes.
    pub text: &'a mut Vec<u8>,
}

impl<'a> Tokens<'a> {
    pub fn new(line: &'a [u8], text: &'a mut Vec<u8>) -> Self {
        Self { rest: line, text }
    }

    pub fn next(&mut self) -> Result<Token, String> {
        self.rest = self.rest.trim_ascii_start();
        self.rest = self.rest.strip_prefix(b",").unwrap_or(self.rest).trim_ascii_start();
        self.text.clear();
        let (token, length) = match self.rest {
            [] | [b'%', ..] => (Token::End, 0),
            [b',', ..] => return Err(MISSING_VALUE.to_owned()),
            [b'{', ..] => (Token::Open, 1),
            [b'}', ..] => (Token::Close, 1),
            [quote @ (b'\'' | b'"'), ..] => (Token::Quoted, self.unquote(*quote)?),
            rest => {
                let is_end = |byte: &u8| byte.is_ascii_whitespace() || b",{}".contains(byte);
                self.text.extend_from_slice(&rest[..rest.iter().position(is_end).unwrap_or(rest.len())]);
                (Token::Bare, self.text.len())
            }
        };
        self.rest = &self.rest[length..];
        Ok(token)
    }

    /// The next word, or `None` where something else stands.
    pub fn word(&mut self) -> Result<Option<String>, String> {
        let is_word = matches!(self.next()?, Token::Bare | Token::Quoted);
        Ok(is_word.then(|| String::from_utf8_lossy(self.text).into_owned()))
    }

    /// Gives the length with the quotes.
    fn unquote(&mut self, quote: u8) -> Result<usize, String> {
        let mut bytes = self.rest.iter().copied().enumerate().skip(1);
        while let Some((at, byte)) = bytes.next() {
            self.text.push(match byte {
                _ if byte == quote => return Ok(at + 1),
                b'\\' => match bytes.next() {
                    Some((_, b'n')) => b'\n',
                    Some((_, b'r')) => b'\r',
                    Some((_, b't')) => b'\t',
                    Some((_, escaped)) => escaped,
                    None => break,
                },
                _ => byte,
            });
        }
        Err(format!("the quote in {} is never closed; fix the row", excerpt(self.rest)))
    }
}
