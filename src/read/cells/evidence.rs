//! What a column's cells could all be.

use super::date::{Order, has_short_year};
use super::number::{Mark, Number, short_decimal};
use super::types::{CellType, Spelling, boolean, trim};
use crate::read::text::excerpt;

/// The readings that every cell so far allows. One that a cell refutes becomes `None` or `false`.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// Some cell is not missing.
    pub has_values: bool,
    with_point: Option<Numbers>,
    with_comma: Option<Numbers>,
    day_first: Option<Moments>,
    month_first: Option<Moments>,
    is_boolean: bool,
    has_short_years: bool,
    /// Every cell is in the user's `date_format`.
    fits_date_format: bool,
    /// A cell with a point or comma in it, or a date that depends on the order.
    pub example: Option<String>,
    /// Some cell is digits alone.
    pub has_plain_integers: bool,
    /// Counts of the cells that are numbers and that are not, to notice a few words among numbers.
    numbers: usize,
    words: usize,
    first_word: Option<String>,
}

/// With more words than this, a column is plainly text.
const MAX_STRAY_WORDS: usize = 10;

impl Default for Evidence {
    fn default() -> Self {
        Self {
            has_values: false,
            with_point: Some(Numbers::default()),
            with_comma: Some(Numbers::default()),
            day_first: Some(Moments::default()),
            month_first: Some(Moments::default()),
            is_boolean: true,
            has_short_years: true,
            fits_date_format: true,
            example: None,
            has_plain_integers: false,
            numbers: 0,
            words: 0,
            first_word: None,
        }
    }
}

/// What some cell of the column has.
#[derive(Clone, Copy, Debug, Default)]
struct Numbers {
    fraction: bool,
    mark: bool,
    bare_exponent: bool,
    rounding: bool,
    overflow: bool,
}

impl Numbers {
    fn with(self, number: Number) -> Option<Self> {
        let numbers = Self {
            fraction: self.fraction | number.is_fractional,
            mark: self.mark | number.has_mark,
            bare_exponent: self.bare_exponent | number.has_bare_exponent,
            rounding: self.rounding | number.is_rounded,
            overflow: self.overflow | number.integer.is_none(),
        };
        let is_lossy = numbers.rounding && (numbers.fraction || numbers.overflow);
        (!number.is_code && !is_lossy).then_some(numbers)
    }

    fn cell_type(self) -> Option<CellType> {
        // Hexadecimal ids have no decimal marks.
        (self.mark || !self.bare_exponent).then_some(if self.fraction {
            CellType::Double
        } else {
            CellType::Integer
        })
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    time: bool,
    zone: bool,
    no_zone: bool,
}

impl Evidence {
    /// Nothing but text is left, so further cells need no look.
    #[inline]
    pub fn is_text(&self) -> bool {
        self.words > MAX_STRAY_WORDS && !self.may_be_typed()
    }

    fn may_be_typed(&self) -> bool {
        self.may_be_number() || self.may_be_moment() || self.is_boolean || self.has_short_years
    }

    fn may_be_number(&self) -> bool {
        self.with_point.is_some() || self.with_comma.is_some()
    }

    fn may_be_moment(&self) -> bool {
        self.day_first.is_some() || self.month_first.is_some()
    }

    pub fn observe(&mut self, cell: &[u8], spelling: &Spelling) {
        let is_small_integer = matches!(cell, [b'1'..=b'9', ..] | [b'0'] | [b'-', b'1'..=b'9', ..])
            && cell.len() <= 15
            && cell[1..].iter().all(u8::is_ascii_digit);
        if is_small_integer && spelling.nulls.is_none() && spelling.date_format.is_none() {
            (self.has_values, self.is_boolean, self.has_short_years) = (true, false, false);
            (self.day_first, self.month_first, self.has_plain_integers) = (None, None, true);
            self.numbers += 1;
            return;
        }
        let cell = trim(cell);
        if spelling.is_missing(cell) {
            return;
        }
        self.has_values = true;
        self.is_boolean = self.is_boolean && boolean(cell).is_some();
        self.has_short_years =
            self.has_short_years && has_short_year(cell) && spelling.moment(cell, None).is_none();
        if self.may_be_number() {
            self.observe_number(cell);
        }
        self.count(cell);
        if self.may_be_moment() {
            self.observe_moment(cell, spelling);
        }
        if self.has_short_years {
            self.example.get_or_insert_with(|| excerpt(cell));
        }
    }

    fn count(&mut self, cell: &[u8]) {
        // An id such as `007` or `3f2a` makes a column of digits text by right.
        let is_id = || cell.iter().all(u8::is_ascii_hexdigit) && cell.iter().any(u8::is_ascii_digit);
        if self.may_be_number() {
            self.numbers += 1;
        } else if is_id() {
            self.words += MAX_STRAY_WORDS + 1;
        } else if self.words > 0
            && [Mark::Point, Mark::Comma].iter().any(|&mark| Number::parse(cell, mark).is_some())
        {
            self.numbers += 1;
        } else {
            self.words += 1;
            self.first_word.get_or_insert_with(|| excerpt(cell));
        }
    }

    /// The first of a few cells that keep a column of numbers from being one.
    pub fn stray_word(&self) -> Option<&str> {
        self.first_word
            .as_deref()
            .filter(|_| self.words <= MAX_STRAY_WORDS && self.numbers >= self.words * 10)
    }

    fn observe_number(&mut self, cell: &[u8]) {
        let is_settled = self.with_comma.is_none() && self.with_point.is_some_and(|numbers| numbers.mark);
        if is_settled && short_decimal(cell).is_some() {
            return;
        }
        for (numbers, mark) in [(&mut self.with_point, Mark::Point), (&mut self.with_comma, Mark::Comma)] {
            *numbers = numbers.and_then(|numbers| numbers.with(Number::parse(cell, mark)?));
        }
        if self.example.is_none()
            && self.may_be_number()
            && cell.iter().any(|byte| matches!(byte, b'.' | b','))
        {
            self.example = Some(excerpt(cell));
        }
    }

    fn observe_moment(&mut self, cell: &[u8], spelling: &Spelling) {
        self.fits_date_format = self.fits_date_format
            && spelling.date_format.as_ref().is_some_and(|format| format.parse(cell).is_some());
        let without_order = spelling.moment(cell, None);
        // A `date_format` settles the order.
        let in_order = |order| {
            without_order
                .or_else(|| spelling.moment(cell, Some(order)).filter(|_| spelling.date_format.is_none()))
        };
        let readings = [in_order(Order::DayFirst), in_order(Order::MonthFirst)];
        for (moments, moment) in [&mut self.day_first, &mut self.month_first].into_iter().zip(readings) {
            *moments = moments.zip(moment).map(|(seen, moment)| Moments {
                time: seen.time | moment.has_time,
                zone: seen.zone | moment.has_zone,
                no_zone: seen.no_zone | !moment.has_zone,
            });
            moments.take_if(|seen| seen.zone && seen.no_zone);
        }
        if self.example.is_none() && self.may_be_moment() && readings[0] != readings[1] {
            self.example = Some(excerpt(cell));
        }
    }

    pub fn as_number(&self, mark: Mark) -> Option<CellType> {
        self.numbers(mark)?.cell_type()
    }

    /// Whether the column is numeric when read with `mark`, and some cell then has that mark.
    pub fn uses(&self, mark: Mark) -> bool {
        self.numbers(mark).is_some_and(|numbers| numbers.mark)
    }

    fn numbers(&self, mark: Mark) -> Option<Numbers> {
        let is_date = self.fits_date_format && self.may_be_moment();
        (if mark == Mark::Point { self.with_point } else { self.with_comma })
            .filter(|_| self.has_values && !is_date)
    }

    pub fn as_moment(&self, order: Order) -> Option<CellType> {
        let moments = if order == Order::DayFirst { self.day_first } else { self.month_first };
        Some(match moments.filter(|_| self.has_values)? {
            Moments { zone: true, .. } => CellType::Instant,
            Moments { time: true, .. } => CellType::Timestamp,
            _ => CellType::Date,
        })
    }

    pub fn is_boolean(&self) -> bool {
        self.has_values && self.is_boolean
    }

    pub fn has_short_years(&self) -> bool {
        self.has_values && self.has_short_years
    }

    /// Whether the cells are numbers, dates or booleans under any reading.
    pub fn is_typed(&self) -> bool {
        self.has_values && self.may_be_typed()
    }

    /// The type where no convention has to be guessed: decimal points, and years first.
    pub fn plain_type(&self) -> Option<CellType> {
        let moment = self.as_moment(Order::DayFirst).filter(|_| self.example.is_none());
        self.as_number(Mark::Point).or(moment).or(self.is_boolean().then_some(CellType::Boolean))
    }
}
