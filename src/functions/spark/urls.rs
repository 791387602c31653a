//! Parts of URLs.
//!
//! Spark gives each part as it is written, by the rules of `java.net.URI`. The `url` crate would change the host's
//! letter case, drop a default port and resolve `..`.

use std::net::{Ipv4Addr, Ipv6Addr};

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};
use datafusion_spark::function as spark;

use super::call::{Call, quote};
use super::function::{Function, TEXT, kernel, library};
use super::syntax::Parameter::Text;

pub static FUNCTIONS: &[&Function] = &[
    &kernel(
        "parse_url(url, part [, key]): The HOST, PATH, QUERY, REF, PROTOCOL, FILE, AUTHORITY or USERINFO, or one key's value in the QUERY.",
        &[Text, Text, Text],
        TEXT,
        |call| parse_url(call, false),
    ),
    &kernel(
        "try_parse_url(url, part [, key]): As parse_url, but NULL for an invalid URL.",
        &[Text, Text, Text],
        TEXT,
        |call| parse_url(call, true),
    ),
    &library("url_encode(text): The text as a form encodes it.", &[Text], spark::url::url_encode),
    &library("url_decode(text): The text with + and each % escape decoded.", &[Text], spark::url::url_decode),
    &library(
        "try_url_decode(text): As url_decode, but NULL for an invalid escape.",
        &[Text],
        spark::url::try_url_decode,
    ),
];

#[derive(Default)]
struct Url<'a> {
    scheme: Option<&'a str>,
    authority: Option<&'a str>,
    path: Option<&'a str>,
    query: Option<&'a str>,
    /// The path and the query.
    file: Option<&'a str>,
    fragment: Option<&'a str>,
}

fn split_off(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(before, after)| (before, Some(after)))
}

impl<'a> Url<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let is_illegal =
            |letter: char| letter.is_control() || letter.is_whitespace() || "\"<>\\^`{|}".contains(letter);
        let is_escape = |rest: &str| {
            rest.get(..2).is_some_and(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
        };
        let (mut rest, fragment) = split_off(text, '#');
        if text.contains(is_illegal)
            || !text.split('%').skip(1).all(is_escape)
            || fragment.is_some_and(|text| text.contains('#'))
        {
            return None;
        }
        let mut url = Self { fragment, ..Self::default() };
        if let Some((scheme, after)) = rest.split_once(':').filter(|(scheme, _)| !scheme.contains(['/', '?']))
        {
            let fits = |letter: char| letter.is_ascii_alphanumeric() || "+-.".contains(letter);
            if !scheme.starts_with(|first: char| first.is_ascii_alphabetic())
                || !scheme.chars().all(fits)
                || after.is_empty()
            {
                return None;
            }
            (url.scheme, rest) = (Some(scheme), after);
            if !rest.starts_with('/') {
                return Some(url);
            }
        }
        if let Some(after) = rest.strip_prefix("//") {
            let authority;
            (authority, rest) = after.split_at(after.find(['/', '?']).unwrap_or(after.len()));
            url.authority = Some(authority).filter(|authority| !authority.is_empty());
            if after.is_empty() {
                return None;
            }
        }
        let (path, query) = split_off(rest, '?');
        (!path.contains(['[', ']'])).then_some(Self { path: Some(path), query, file: Some(rest), ..url })
    }

    /// The user and the host; `None` if the host is not a valid name or address.
    fn server(&self) -> Option<(Option<&'a str>, &'a str)> {
        let authority = self.authority?;
        let (user, rest) =
            authority.split_once('@').map_or((None, authority), |(user, rest)| (Some(user), rest));
        let (host, port) =
            rest.split_at(rest.find(']').map(|end| end + 1).or(rest.find(':')).unwrap_or(rest.len()));
        let is_label = |label: &str| {
            !label.is_empty()
                && label.trim_matches('-') == label
                && label.bytes().all(|letter| letter.is_ascii_alphanumeric() || letter == b'-')
        };
        let name = host.strip_suffix('.').unwrap_or(host);
        let ends_in_word = name
            .rsplit_once('.')
            .is_none_or(|(_, last)| last.starts_with(|first: char| first.is_ascii_alphabetic()));
        let is_host = (name.split('.').all(is_label) && ends_in_word)
            || host.parse::<Ipv4Addr>().is_ok()
            || (host.starts_with('[') && host.trim_matches(['[', ']']).parse::<Ipv6Addr>().is_ok());
        (is_host && port.bytes().skip(1).all(|digit| digit.is_ascii_digit())).then_some((user, host))
    }
}

fn parse_url(call: &Call, is_lenient: bool) -> Result<ArrayRef> {
    call.write_texts(|row, found| {
        let text = call.text(0).value(row);
        let url = match Url::parse(text) {
            Some(url) => url,
            None if is_lenient => return Ok(false),
            None => return exec_err!("{} is not a valid URL; use try_parse_url to get NULL", quote(text)),
        };
        let part = match (call.text(1).value(row), call.has(2)) {
            ("QUERY", true) => url.query.and_then(|query| {
                query
                    .split('&')
                    .find_map(|pair| pair.strip_prefix(call.text(2).value(row))?.strip_prefix('='))
            }),
            ("QUERY", _) => url.query,
            ("HOST", false) => url.server().map(|(_, host)| host),
            ("PATH", false) => url.path,
            ("REF", false) => url.fragment,
            ("PROTOCOL", false) => url.scheme,
            ("FILE", false) => url.file,
            ("AUTHORITY", false) => url.authority,
            ("USERINFO", false) => url.server().and_then(|(user, _)| user),
            _ => None,
        };
        found.push_str(part.unwrap_or_default());
        Ok(part.is_some())
    })
}
