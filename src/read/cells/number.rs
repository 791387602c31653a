//! Numbers as people write them, and whether typing one would lose anything.

/// The decimal mark. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// A double holds every whole number up to this one.
const MAX_EXACT_INTEGER: u64 = 1 << 53;
/// The most digits that a program needs to write a double.
const DOUBLE_DIGITS: usize = 17;
const MAX_BYTES: usize = 96;
/// From this many digits on, a plus sign begins a country's calling code.
const TELEPHONE_DIGITS: usize = 9;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Number {
    pub double: f64,
    /// The exact value, where it is whole and fits.
    pub integer: Option<i64>,
    /// Written with a decimal mark, an exponent or a percent sign.
    pub is_fractional: bool,
    pub has_mark: bool,
    /// As are `007` and the telephone number `+4915112345678`.
    pub is_code: bool,
    /// As in `123456e7`, which may be a hexadecimal id.
    pub has_bare_exponent: bool,
    /// The double does not hold all the digits.
    pub is_rounded: bool,
}

impl Number {
    /// Reads a trimmed cell.
    pub fn parse(cell: &[u8], mark: DecimalMark) -> Option<Self> {
        let (is_negative, rest) = match cell {
            // The Unicode minus sign, and accountants' brackets.
            [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] | [b'(', rest @ .., b')'] => (true, rest),
            [b'+', rest @ ..] | rest => (false, rest),
        };
        let sign = if is_negative { -1.0 } else { 1.0 };
        if rest.eq_ignore_ascii_case(b"inf") || rest.eq_ignore_ascii_case(b"infinity") {
            return Some(Self { double: sign * f64::INFINITY, is_fractional: true, ..Self::default() });
        }
        if rest.len() > MAX_BYTES {
            return None;
        }
        let mut digits = Digits { bytes: [0; MAX_BYTES + 16], len: 0 };
        let mut rest = whole_part(rest, mark, &mut digits)?;
        let whole_digits = digits.len;
        let has_mark = rest.first() == Some(if mark == DecimalMark::Point { &b'.' } else { &b',' });
        if has_mark {
            rest = digits.take_from(&rest[1..]);
        }
        if digits.len == if has_mark { whole_digits } else { 0 } {
            return None;
        }
        let (exponent, has_bare_exponent) = match rest {
            [] => (None, false),
            [b'e' | b'E', power @ ..] => {
                let power = Some(power).filter(|power| power.len() <= 8)?;
                (
                    Some(str::from_utf8(power).ok()?.parse::<i32>().ok()?),
                    !has_mark && power[0].is_ascii_digit(),
                )
            }
            _ if trim(rest) == b"%" || rest == "\u{202f}%".as_bytes() => (Some(-2), false),
            _ => return None,
        };

        let (whole, fraction) = digits.bytes[..digits.len].split_at(whole_digits);
        let is_whole = exponent.is_none() && fraction.iter().all(|&digit| digit == b'0');
        let magnitude =
            whole.iter().try_fold(0u64, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
        let integer = magnitude.filter(|_| is_whole).and_then(|magnitude| {
            if is_negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
        });
        let is_telephone =
            cell[0] == b'+' && whole.len() >= TELEPHONE_DIGITS && cell.len() == 1 + whole.len();
        let is_code = is_telephone || (whole.len() > 1 && whole[0] == b'0');
        let power = exponent.unwrap_or(0) - fraction.len() as i32;
        let double = digits.times_ten_to(power)?;
        let is_rounded = match is_whole {
            true => magnitude.is_none_or(|magnitude| magnitude > MAX_EXACT_INTEGER),
            false => !digits.are_held_by(double),
        };
        Some(Self {
            double: sign * double,
            integer,
            is_fractional: has_mark || exponent.is_some(),
            has_mark,
            is_code,
            has_bare_exponent,
            is_rounded,
        })
    }

    pub fn is_faithful_double(&self) -> bool {
        !self.is_code && !self.is_rounded
    }
}

/// A number's digits without its marks.
struct Digits {
    bytes: [u8; MAX_BYTES + 16],
    len: usize,
}

impl Digits {
    /// Takes the digits at the start of `text`, and gives the rest.
    fn take_from<'a>(&mut self, mut text: &'a [u8]) -> &'a [u8] {
        while let [digit @ b'0'..=b'9', rest @ ..] = text {
            self.bytes[self.len] = *digit;
            self.len += 1;
            text = rest;
        }
        text
    }

    fn times_ten_to(&mut self, power: i32) -> Option<f64> {
        let mut buffer = itoa::Buffer::new();
        let power = buffer.format(power).as_bytes();
        self.bytes[self.len] = b'e';
        self.bytes[self.len + 1..][..power.len()].copy_from_slice(power);
        fast_float2::parse(&self.bytes[..self.len + 1 + power.len()])
            .ok()
            .filter(|double: &f64| double.is_finite())
    }

    fn are_held_by(&self, double: f64) -> bool {
        let mut digits = &self.bytes[..self.len];
        while let [b'0', rest @ ..] | [rest @ .., b'0'] = digits {
            digits = rest;
        }
        if digits.len() <= DOUBLE_DIGITS {
            return digits.is_empty() || double != 0.0;
        }
        // NumPy writes 19 digits, which are those of the double.
        let printed = format!("{double:.*e}", digits.len() - 1);
        printed.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).eq(digits.iter().copied())
    }
}

/// Takes the digits before the decimal mark, which may be in groups of three.
fn whole_part<'a>(text: &'a [u8], mark: DecimalMark, digits: &mut Digits) -> Option<&'a [u8]> {
    let mut rest = digits.take_from(text);
    let other_mark = if mark == DecimalMark::Point { "," } else { "." };
    let separators = [other_mark, " ", "'", "\u{2019}", "\u{a0}", "\u{202f}"];
    let leads_to_digit = |separator: &&str| {
        rest.strip_prefix(separator.as_bytes())
            .is_some_and(|after| after.first().is_some_and(u8::is_ascii_digit))
    };
    let Some(separator) = separators.into_iter().find(leads_to_digit) else { return Some(rest) };
    if !(1..=3).contains(&digits.len) || text[0] == b'0' {
        return None;
    }
    while let Some(group @ [b'0'..=b'9', ..]) = rest.strip_prefix(separator.as_bytes()) {
        rest = digits.take_from(group);
        if group.len() - rest.len() != 3 {
            return None;
        }
    }
    Some(rest)
}

/// Also takes off no-break spaces, which spreadsheets leave around numbers.
pub fn trim(cell: &[u8]) -> &[u8] {
    let mut cell = cell.trim_ascii();
    while let [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] = cell {
        cell = rest.trim_ascii();
    }
    cell
}

/// Reads the first `len` bytes of `word` as a plain integer such as `-12`, without a branch.
/// No bytes give 0. The flag is false for all else: other characters, leading zeros, over 8 bytes.
#[inline(always)]
pub fn short_integer(word: u64, len: u64) -> (i64, bool) {
    let is_negative = (word & 0xff == u64::from(b'-')) & (len > 1);
    let (word, count) = if is_negative { (word >> 8, len - 1) } else { (word, len) };
    let has_leading_zero = (word & 0xff == u64::from(b'0')) & (count > 1);
    // Shifting up drops the bytes after the cell, and puts zeros before it.
    let digits =
        if count == 0 { 0 } else { (word ^ 0x3030_3030_3030_3030) << (64u64.wrapping_sub(8 * count) & 63) };
    let are_digits = (digits.wrapping_add(0x7676_7676_7676_7676) | digits) & 0x8080_8080_8080_8080 == 0;
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    let value = (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64;
    let sign = -i64::from(is_negative);
    ((value ^ sign) - sign, are_digits & !has_leading_zero & (len <= 8))
}

/// Reads digits alone, as in an id or a Unix time.
#[inline]
pub fn long_integer(cell: &[u8]) -> Option<i64> {
    let is_plain =
        matches!(cell, [b'1'..=b'9', ..]) && cell.len() <= 18 && cell.iter().all(u8::is_ascii_digit);
    is_plain.then(|| cell.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0')))
}

/// Reads the common case of a double, such as `-12.5` in at most 15 bytes.
#[inline]
pub fn short_decimal(cell: &[u8]) -> Option<f64> {
    const POWERS_OF_TEN: [f64; 15] =
        [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    if digits.len() > 15 || matches!(digits, [] | [b'0', b'0'..=b'9', ..] | [.., b'.']) {
        return None;
    }
    let (mut mantissa, mut decimals) = (0i64, 0);
    for (position, &byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            b'.' if decimals == 0 => decimals = digits.len() - position - 1,
            _ => return None,
        }
    }
    // Both numbers are exact, so the one division rounds correctly.
    let value = mantissa as f64 / POWERS_OF_TEN[decimals];
    Some(if digits.len() < cell.len() { -value } else { value })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_paths_agree_with_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            let bytes: [u8; 12] = std::array::from_fn(|_| b"00112345678999-./: "[random.usize(..19)]);
            let len = random.usize(1..=12);
            let text = str::from_utf8(&bytes[..len]).unwrap();
            let integer = text
                .parse::<i64>()
                .ok()
                .filter(|value| len <= 8 && (value.to_string() == text || text == "-0"));
            let (value, is_integer) =
                short_integer(u64::from_le_bytes(*bytes.first_chunk().unwrap()), len as u64);
            assert_eq!(is_integer.then_some(value), integer, "{text}");
            if let Some(double) = short_decimal(text.as_bytes()) {
                assert_eq!(Ok(double), text.parse(), "{text}");
                assert_eq!(
                    Number::parse(text.as_bytes(), DecimalMark::Point).unwrap().double,
                    double,
                    "{text}"
                );
            }
        }
    }
}
