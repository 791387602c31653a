//! Parses JSON. `serde_json` would round a 20-digit id to a double; this keeps each number's text.

use std::borrow::Cow;

use crate::read::text::excerpt;

const MAX_DEPTH: usize = 32;

pub struct Value<'a> {
    /// The value as written.
    pub text: &'a [u8],
    pub kind: Kind<'a>,
}

pub enum Kind<'a> {
    Null,
    Boolean,
    Number,
    Text(Cow<'a, str>),
    List(Vec<Value<'a>>),
    Object(Vec<(Cow<'a, str>, Value<'a>)>),
}

pub enum Failure {
    /// The text ended within the value.
    Unfinished,
    /// What is wrong, and its offset.
    Invalid(String, usize),
}

/// Parses the value at the very start of `text`.
pub fn parse(text: &[u8]) -> Result<Value<'_>, Failure> {
    Parser { text, at: 0 }.value(0)
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Parser<'a> {
    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<u8, Failure> {
        self.at = self.text.len() - self.text[self.at..].trim_ascii_start().len();
        self.text.get(self.at).copied().ok_or(Failure::Unfinished)
    }

    fn skip(&mut self, byte: u8) -> Result<bool, Failure> {
        let found = self.peek()? == byte;
        self.at += usize::from(found);
        Ok(found)
    }

    fn expected<T>(&self, what: &str) -> Result<T, Failure> {
        let found = self.text[self.at..].split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        Err(Failure::Invalid(format!("expected {what}, not '{}'", excerpt(found)), self.at))
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>, Failure> {
        let (first, start) = (self.peek()?, self.at);
        let kind = match first {
            b'{' | b'[' if depth == MAX_DEPTH => {
                return self.expected(&format!("at most {MAX_DEPTH} levels of nesting"));
            }
            b'{' => Kind::Object(self.items(b'}', |parser| {
                let key = if parser.peek()? == b'"' {
                    parser.string()?
                } else {
                    parser.expected("a key in quotes")?
                };
                if parser.skip(b':')? {
                    Ok((key, parser.value(depth + 1)?))
                } else {
                    parser.expected("a colon")
                }
            })?),
            b'[' => Kind::List(self.items(b']', |parser| parser.value(depth + 1))?),
            b'"' => Kind::Text(self.string()?),
            _ => self.word()?,
        };
        Ok(Value { text: &self.text[start..self.at], kind })
    }

    fn items<T>(
        &mut self,
        close: u8,
        item: impl Fn(&mut Self) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.skip(close)? {
            if !items.is_empty() && !self.skip(b',')? {
                return self.expected(&format!("a comma or {}", char::from(close)));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn string(&mut self) -> Result<Cow<'a, str>, Failure> {
        let (mut end, mut has_escapes) = (self.at + 1, false);
        loop {
            let rest = self.text.get(end..).ok_or(Failure::Unfinished)?;
            end += memchr::memchr3(b'"', b'\\', b'\n', rest).ok_or(Failure::Unfinished)?;
            match self.text[end] {
                b'"' => break,
                b'\\' => (end, has_escapes) = (end + 2, true),
                _ => return self.expected("text that ends on its line"),
            }
        }
        let string = match has_escapes {
            true => serde_json::from_slice::<String>(&self.text[self.at..=end]).ok().map(Cow::Owned),
            false => str::from_utf8(&self.text[self.at + 1..end]).ok().map(Cow::Borrowed),
        };
        let Some(string) = string else { return self.expected("valid UTF-8 with valid escapes") };
        self.at = end + 1;
        Ok(string)
    }

    fn word(&mut self) -> Result<Kind<'a>, Failure> {
        let rest = &self.text[self.at..];
        let is_end = |byte: &u8| !byte.is_ascii_alphanumeric() && !b"+-.".contains(byte);
        let word = &rest[..rest.iter().position(is_end).ok_or(Failure::Unfinished)?];
        let kind = match word {
            // Python writes NaN and the infinities.
            b"null" | b"NaN" => Kind::Null,
            b"true" | b"false" => Kind::Boolean,
            b"Infinity" | b"-Infinity" => Kind::Number,
            [b'-', b'0'..=b'9', ..] | [b'0'..=b'9', ..] if fast_float2::parse::<f64, _>(word).is_ok() => {
                Kind::Number
            }
            _ => return self.expected("a value"),
        };
        self.at += word.len();
        Ok(kind)
    }
}
