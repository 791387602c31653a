//! The types that a column could have. It starts with all of them, and each cell rules out those it does not fit.

use super::date::{DateOrder, has_short_year};
use super::number::{DecimalMark, Number, short_decimal, trim};
use super::types::{CellFormat, CellType, boolean};
use crate::read::text::excerpt;

/// The types that every cell so far fits. One that is ruled out becomes `None` or `false`.
#[derive(Clone, Debug)]
pub struct TypeCandidates {
    /// Some cell is not missing.
    pub has_values: bool,
    with_point: Option<Numbers>,
    with_comma: Option<Numbers>,
    day_first: Option<DateTimes>,
    month_first: Option<DateTimes>,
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
/// With this many numbers for each word, the words probably mark missing values.
const NUMBERS_PER_STRAY_WORD: usize = 10;

impl Default for TypeCandidates {
    fn default() -> Self {
        Self {
            has_values: false,
            with_point: Some(Numbers::default()),
            with_comma: Some(Numbers::default()),
            day_first: Some(DateTimes::default()),
            month_first: Some(DateTimes::default()),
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

/// Which of these at least one of the column's numbers has.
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
struct DateTimes {
    time: bool,
    zone: bool,
    no_zone: bool,
}

impl TypeCandidates {
    /// Only text is left, so further cells need not be examined.
    #[inline]
    pub fn is_text(&self) -> bool {
        self.words > MAX_STRAY_WORDS && !self.may_be_typed()
    }

    fn may_be_typed(&self) -> bool {
        self.may_be_number() || self.may_be_date_time() || self.is_boolean || self.has_short_years
    }

    fn may_be_number(&self) -> bool {
        self.with_point.is_some() || self.with_comma.is_some()
    }

    fn may_be_date_time(&self) -> bool {
        self.day_first.is_some() || self.month_first.is_some()
    }

    pub fn observe(&mut self, cell: &[u8], cell_format: &CellFormat) {
        let is_small_integer = matches!(cell, [b'1'..=b'9', ..] | [b'0'] | [b'-', b'1'..=b'9', ..])
            && cell.len() <= 15
            && cell[1..].iter().all(u8::is_ascii_digit);
        if is_small_integer && cell_format.nulls.is_none() && cell_format.date_format.is_none() {
            (self.has_values, self.is_boolean, self.has_short_years) = (true, false, false);
            (self.day_first, self.month_first, self.has_plain_integers) = (None, None, true);
            self.numbers += 1;
            return;
        }
        let cell = trim(cell);
        if cell_format.is_missing(cell) {
            return;
        }
        self.has_values = true;
        self.is_boolean = self.is_boolean && boolean(cell).is_some();
        self.has_short_years =
            self.has_short_years && has_short_year(cell) && cell_format.date_time(cell, None).is_none();
        if self.may_be_number() {
            self.observe_number(cell);
        }
        self.count(cell);
        if self.may_be_date_time() {
            self.observe_date_time(cell, cell_format);
        }
        if self.has_short_years {
            self.example.get_or_insert_with(|| excerpt(cell));
        }
    }

    fn count(&mut self, cell: &[u8]) {
        // An id such as `007` or `3f2a` means that the column is text, with no need for a warning.
        let is_id = || cell.iter().all(u8::is_ascii_hexdigit) && cell.iter().any(u8::is_ascii_digit);
        if self.may_be_number() {
            self.numbers += 1;
        } else if is_id() {
            self.words += MAX_STRAY_WORDS + 1;
        } else if self.words > 0
            && [DecimalMark::Point, DecimalMark::Comma]
                .iter()
                .any(|&mark| Number::parse(cell, mark).is_some())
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
            .filter(|_| self.words <= MAX_STRAY_WORDS && self.numbers >= self.words * NUMBERS_PER_STRAY_WORD)
    }

    fn observe_number(&mut self, cell: &[u8]) {
        let is_known_decimal =
            self.with_comma.is_none() && self.with_point.is_some_and(|numbers| numbers.mark);
        if is_known_decimal && short_decimal(cell).is_some() {
            return;
        }
        for (numbers, mark) in
            [(&mut self.with_point, DecimalMark::Point), (&mut self.with_comma, DecimalMark::Comma)]
        {
            *numbers = numbers.and_then(|numbers| numbers.with(Number::parse(cell, mark)?));
        }
        if self.example.is_none()
            && self.may_be_number()
            && cell.iter().any(|byte| matches!(byte, b'.' | b','))
        {
            self.example = Some(excerpt(cell));
        }
    }

    fn observe_date_time(&mut self, cell: &[u8], cell_format: &CellFormat) {
        self.fits_date_format = self.fits_date_format
            && cell_format.date_format.as_ref().is_some_and(|format| format.parse(cell).is_some());
        let without_order = cell_format.date_time(cell, None);
        // A `date_format` fixes the order.
        let in_order = |order| {
            without_order.or_else(|| {
                cell_format.date_time(cell, Some(order)).filter(|_| cell_format.date_format.is_none())
            })
        };
        let readings = [in_order(DateOrder::DayFirst), in_order(DateOrder::MonthFirst)];
        for (date_times, date_time) in [&mut self.day_first, &mut self.month_first].into_iter().zip(readings)
        {
            *date_times = date_times.zip(date_time).map(|(seen, date_time)| DateTimes {
                time: seen.time | date_time.has_time,
                zone: seen.zone | date_time.has_zone,
                no_zone: seen.no_zone | !date_time.has_zone,
            });
            date_times.take_if(|seen| seen.zone && seen.no_zone);
        }
        if self.example.is_none() && self.may_be_date_time() && readings[0] != readings[1] {
            self.example = Some(excerpt(cell));
        }
    }

    pub fn as_number(&self, mark: DecimalMark) -> Option<CellType> {
        self.numbers(mark)?.cell_type()
    }

    /// Whether the column is numeric when read with `mark`, and some cell then has that mark.
    pub fn uses(&self, mark: DecimalMark) -> bool {
        self.numbers(mark).is_some_and(|numbers| numbers.mark)
    }

    fn numbers(&self, mark: DecimalMark) -> Option<Numbers> {
        let is_date = self.fits_date_format && self.may_be_date_time();
        (if mark == DecimalMark::Point { self.with_point } else { self.with_comma })
            .filter(|_| self.has_values && !is_date)
    }

    pub fn as_date_time(&self, order: DateOrder) -> Option<CellType> {
        let date_times = if order == DateOrder::DayFirst { self.day_first } else { self.month_first };
        Some(match date_times.filter(|_| self.has_values)? {
            DateTimes { zone: true, .. } => CellType::Instant,
            DateTimes { time: true, .. } => CellType::Timestamp,
            _ => CellType::Date,
        })
    }

    pub fn is_boolean(&self) -> bool {
        self.has_values && self.is_boolean
    }

    pub fn has_short_years(&self) -> bool {
        self.has_values && self.has_short_years
    }

    /// Whether the cells are numbers, dates or booleans under any convention.
    pub fn is_typed(&self) -> bool {
        self.has_values && self.may_be_typed()
    }

    /// The type where no convention has to be guessed: decimal points, and years first.
    pub fn plain_type(&self) -> Option<CellType> {
        let date_time = self.as_date_time(DateOrder::DayFirst).filter(|_| self.example.is_none());
        self.as_number(DecimalMark::Point).or(date_time).or(self.is_boolean().then_some(CellType::Boolean))
    }
}
