//! Patterns for printing and reading times: Spark's, such as `yyyy-MM-dd`, and those of `strftime`, which have a `%`.

use std::fmt::Write;

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{Datelike, FixedOffset, NaiveDate, TimeZone, Timelike};
use datafusion::arrow::array::timezone::Tz;
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::text::{Written, take_digits, take_fraction};
use super::zone::{self, Time, UTC};
use crate::functions::spark::call::quote;

pub struct Pattern(Vec<Piece>);

enum Piece {
    Text(char),
    /// One of Spark's letters that stands for a number, and how often it is repeated.
    Number(char, usize),
    /// `X`, `x` or `Z`, and how often it is repeated.
    Offset(char, usize),
    ZoneName,
    Strftime(Vec<Item<'static>>),
    /// The start of a part in square brackets, which the text may lack, and the number of its pieces.
    Optional(usize),
}

fn strftime(pattern: &str) -> Result<Piece> {
    let items = StrftimeItems::new(pattern).parse_to_owned();
    items.map(Piece::Strftime).or_else(|_| exec_err!("the pattern {} has an unknown % field", quote(pattern)))
}

impl Pattern {
    pub fn new(pattern: &str) -> Result<Self> {
        if pattern.contains('%') { Ok(Self(vec![strftime(pattern)?])) } else { Self::of_spark(pattern) }
    }

    /// DuckDB's `%f` is microseconds and its `%g` milliseconds.
    pub fn of_strftime(pattern: &str) -> Result<Self> {
        let parts = pattern
            .split("%%")
            .map(|part| part.replace("%f", "%6f").replace("%g", "%3f").replace("%c", "%F %T"));
        Ok(Self(vec![strftime(&parts.collect::<Vec<_>>().join("%%"))?]))
    }

    /// A fraction that is read may have any number of digits.
    pub fn of_strptime(pattern: &str) -> Result<Self> {
        Self::of_strftime(&pattern.replace(".%f", "%.f").replace(".%g", "%.f"))
    }

    fn of_spark(pattern: &str) -> Result<Self> {
        let refuse = |fault: &str| {
            exec_datafusion_err!(
                "the pattern {} {fault}; write one such as 'yyyy-MM-dd HH:mm:ss' or '%Y-%m-%d %H:%M:%S'",
                quote(pattern)
            )
        };
        let (mut pieces, mut open, mut rest, mut is_quoted) = (Vec::new(), Vec::new(), pattern, false);
        while let Some(first) = rest.chars().next() {
            let mut length = first.len_utf8();
            match first {
                '\'' if rest.starts_with("''") => {
                    pieces.push(Piece::Text('\''));
                    length = 2;
                }
                '\'' => is_quoted = !is_quoted,
                '[' if !is_quoted => {
                    open.push(pieces.len());
                    pieces.push(Piece::Optional(0));
                }
                ']' if !is_quoted => {
                    let start = open.pop().ok_or_else(|| refuse("has an unopened bracket"))?;
                    pieces[start] = Piece::Optional(pieces.len() - start - 1);
                }
                _ if is_quoted || !first.is_ascii_alphabetic() => pieces.push(Piece::Text(first)),
                _ => {
                    length = rest.len() - rest.trim_start_matches(first).len();
                    pieces.push(match (first, length) {
                        ('y', 1..=6) | ('D', 1..=3) | ('S', 1..=9) => Piece::Number(first, length),
                        ('M' | 'L' | 'd' | 'H' | 'h' | 'K' | 'k' | 'm' | 's' | 'Q' | 'q', 1..=2) => {
                            Piece::Number(first, length)
                        }
                        ('M' | 'L', 3) => strftime("%b")?,
                        ('M' | 'L', 4) => strftime("%B")?,
                        ('E', 1..=3) => strftime("%a")?,
                        ('E', 4) => strftime("%A")?,
                        ('a', 1) => strftime("%p")?,
                        ('Q' | 'q', 3) => strftime("Q%q")?,
                        ('X' | 'x' | 'Z', 1..=3) => Piece::Offset(first, length),
                        ('V', 2) => Piece::ZoneName,
                        _ => return Err(refuse(&format!("has {}, which is not supported", &rest[..length]))),
                    });
                }
            }
            rest = &rest[length..];
        }
        match is_quoted || !open.is_empty() {
            true => Err(refuse("has an unclosed quote or bracket")),
            false => Ok(Self(pieces)),
        }
    }

    pub fn write(&self, time: Time, text: &mut String) -> Result<()> {
        let local = time.local;
        let written = self.0.iter().try_for_each(|piece| match *piece {
            Piece::Text(letter) => text.write_char(letter),
            Piece::Number(letter, width) => {
                let number = match letter {
                    'y' if width == 2 => local.year().rem_euclid(100) as u32,
                    'y' => return write!(text, "{:0width$}", local.year()),
                    'M' | 'L' => local.month(),
                    'd' => local.day(),
                    'D' => local.ordinal(),
                    'H' => local.hour(),
                    'h' => local.hour12().1,
                    'K' => local.hour() % 12,
                    'k' => (local.hour() + 23) % 24 + 1,
                    'm' => local.minute(),
                    's' => local.second(),
                    'S' => local.nanosecond() / 10_u32.pow(9 - width as u32),
                    _ => local.quarter(),
                };
                write!(text, "{number:0width$}")
            }
            Piece::Offset(letter, count) => {
                let minutes = time.offset().local_minus_utc() / 60;
                let (sign, hours, rest) =
                    (if minutes < 0 { '-' } else { '+' }, minutes.abs() / 60, minutes.abs() % 60);
                match (letter, count) {
                    ('X', _) if minutes == 0 => text.write_char('Z'),
                    ('X' | 'x', 1) if rest == 0 => write!(text, "{sign}{hours:02}"),
                    ('X' | 'x', 3) => write!(text, "{sign}{hours:02}:{rest:02}"),
                    _ => write!(text, "{sign}{hours:02}{rest:02}"),
                }
            }
            Piece::ZoneName => write!(text, "{}", time.zone),
            Piece::Strftime(ref items) => {
                time.offset().from_utc_datetime(&time.utc()).format_with_items(items.iter()).write_to(text)
            }
            Piece::Optional(_) => Ok(()),
        });
        written.or_else(|_| exec_err!("the pattern has a field that can be read, but not printed"))
    }

    /// `None` unless all of `text` fits. What the pattern lacks is taken from 1970-01-01 00:00:00.
    pub fn read(&self, mut text: &str) -> Option<Written> {
        let (mut fields, mut zone, mut position) = (Parsed::new(), None, 0);
        // The state at the innermost optional part, and the position of its end.
        let mut optional: Option<(Parsed, &str, usize)> = None;
        while let Some(piece) = self.0.get(position) {
            position += 1;
            if let Piece::Optional(count) = piece {
                optional = Some((fields.clone(), text, position + count));
            } else if read_piece(piece, &mut text, &mut fields, &mut zone).is_none() {
                (fields, text, position) = optional.take().filter(|(.., end)| position <= *end)?;
            }
        }
        text.is_empty().then_some(())?;
        if let Some(seconds) = fields.timestamp() {
            let local =
                zone::from_ticks(seconds, 1).ok()?.with_nanosecond(fields.nanosecond().unwrap_or(0))?;
            return Some(Written { local, zone: Some(*UTC) });
        }
        let hour = fields.hour_div_12().unwrap_or(0) * 12 + fields.hour_mod_12().unwrap_or(0);
        let (minute, second) = (fields.minute().unwrap_or(0), fields.second().unwrap_or(0));
        let local =
            date_of(&fields)?.and_hms_nano_opt(hour, minute, second, fields.nanosecond().unwrap_or(0))?;
        Some(match fields.offset() {
            Some(offset) => Written { local: local - FixedOffset::east_opt(offset)?, zone: Some(*UTC) },
            None => Written { local, zone },
        })
    }
}

fn date_of(fields: &Parsed) -> Option<NaiveDate> {
    let completed = || {
        // As in `strptime`, a year of two digits is from 1969 to 2068.
        let short_year = fields.year_mod_100().map(|year| year + if year < 69 { 2000 } else { 1900 });
        let year = fields.year().or(short_year).unwrap_or(1970);
        match fields.ordinal() {
            Some(day) => NaiveDate::from_yo_opt(year, day),
            None => NaiveDate::from_ymd_opt(year, fields.month().unwrap_or(1), fields.day().unwrap_or(1)),
        }
    };
    fields.to_naive_date().ok().or_else(completed).filter(|date| date.year().abs() < 10_000)
}

fn read_piece(piece: &Piece, text: &mut &str, fields: &mut Parsed, zone: &mut Option<Tz>) -> Option<()> {
    match *piece {
        Piece::Text(letter) => {
            let found = text.chars().next().filter(|found| found.eq_ignore_ascii_case(&letter))?;
            *text = &text[found.len_utf8()..];
        }
        Piece::Number('S', width) => fields.set_nanosecond(take_fraction(text, width)?.into()).ok()?,
        Piece::Number(letter, width) => {
            let most = match letter {
                'y' if width != 2 => width.max(4),
                'D' => 3,
                _ => 2,
            };
            let number = i64::from(take_digits(text, width, most)?);
            match letter {
                'y' => fields.set_year(if width == 2 { 2000 + number } else { number }),
                'M' | 'L' => fields.set_month(number),
                'd' => fields.set_day(number),
                'D' => fields.set_ordinal(number),
                'H' => fields.set_hour(number),
                'h' => fields.set_hour12(number),
                'K' => fields.set_hour12(if number == 0 { 12 } else { number }),
                'k' => fields.set_hour(if number == 24 { 0 } else { number }),
                'm' => fields.set_minute(number),
                's' if number < 60 => fields.set_second(number),
                _ => return None,
            }
            .ok()?;
        }
        Piece::Offset(..) => *text = parse_and_remainder(fields, text, StrftimeItems::new("%#z")).ok()?,
        Piece::ZoneName => {
            let (name, rest) = text.split_at(text.find([' ', ']']).unwrap_or(text.len()));
            (*zone, *text) = (Some(zone::parse(name).ok()?), rest);
        }
        Piece::Strftime(ref items) => *text = parse_and_remainder(fields, text, items.iter()).ok()?,
        Piece::Optional(_) => {}
    }
    Some(())
}
