//! Chooses each column's type from its candidates.
//!
//! A column such as `1,234` or `01/02/2024` fits two conventions. It takes the decimal mark or date order that
//! the table's other columns need. If they need none, a warning names the option that decides it.

use super::candidates::TypeCandidates;
use super::date::DateOrder;
use super::number::{DecimalMark, Number};
use super::types::{CellType, ColumnType, DeclaredTypes};

pub struct Hints<'a> {
    pub declared: &'a DeclaredTypes,
    pub mark: Option<DecimalMark>,
    /// Semicolons are the delimiter where commas are decimal marks.
    pub has_semicolons: bool,
}

pub fn infer_types(
    names: &[String],
    columns: &[TypeCandidates],
    hints: &Hints,
    notes: &mut Vec<String>,
) -> Vec<ColumnType> {
    let needing = |mark, other| {
        columns.iter().filter(|column| column.uses(mark) && column.as_number(other).is_none()).count()
    };
    let (points, commas) =
        (needing(DecimalMark::Point, DecimalMark::Comma), needing(DecimalMark::Comma, DecimalMark::Point));
    let proves = |order, other| {
        columns
            .iter()
            .any(|column| column.as_date_time(order).is_some() && column.as_date_time(other).is_none())
    };
    let order = match (
        proves(DateOrder::DayFirst, DateOrder::MonthFirst),
        proves(DateOrder::MonthFirst, DateOrder::DayFirst),
    ) {
        (true, false) => Some(DateOrder::DayFirst),
        (false, true) => Some(DateOrder::MonthFirst),
        _ => None,
    };
    let mut table = Table { hints, points, commas, order, notes };
    names.iter().zip(columns).map(|(name, column)| table.column_type(name, column)).collect()
}

struct Table<'a> {
    hints: &'a Hints<'a>,
    /// How many columns are numbers only with a decimal point, and only with a decimal comma.
    points: usize,
    commas: usize,
    order: Option<DateOrder>,
    notes: &'a mut Vec<String>,
}

impl Table<'_> {
    fn column_type(&mut self, name: &str, column: &TypeCandidates) -> ColumnType {
        let declared = self.hints.declared.of(name);
        if declared == Some(CellType::Text) {
            return ColumnType::declared(CellType::Text);
        }
        let mark = self.mark(name, column, declared.is_some());
        let order =
            match (column.as_date_time(DateOrder::DayFirst), column.as_date_time(DateOrder::MonthFirst)) {
                (Some(_), None) => Some(DateOrder::DayFirst),
                (None, Some(_)) => Some(DateOrder::MonthFirst),
                _ => self.order,
            };
        let cell_type = declared.unwrap_or_else(|| {
            let boolean = column.is_boolean().then_some(CellType::Boolean);
            let number = column.as_number(mark);
            number.or(boolean).or_else(|| self.date_time_type(name, column, order)).unwrap_or(CellType::Text)
        });
        if let (None, Some(word)) = (declared, column.stray_word()) {
            self.notes.push(format!(
                "column {name} is nearly all numbers, but was read as text because of '{word}'; if that marks a \
                 missing value, use {{nulls: ['{word}']}}, or else set the type with `types`"
            ));
        }
        ColumnType { cell_type, mark, order, is_declared: declared.is_some() }
    }

    fn mark(&mut self, name: &str, column: &TypeCandidates, is_declared: bool) -> DecimalMark {
        if let Some(mark) = self.hints.mark {
            return mark;
        }
        let usual = match (self.points, self.commas) {
            (1.., 0) => Some(DecimalMark::Point),
            (0, 1..) => Some(DecimalMark::Comma),
            _ => None,
        };
        let Some(example) = &column.example else { return usual.unwrap_or(DecimalMark::Point) };
        let semicolons = self.hints.has_semicolons;
        let (mark, is_guess) =
            match (column.as_number(DecimalMark::Point), column.as_number(DecimalMark::Comma), usual) {
                (Some(_), Some(_), Some(mark)) => (mark, false),
                (Some(_), Some(_), None) if example.contains(',') => {
                    (if semicolons { DecimalMark::Comma } else { DecimalMark::Point }, true)
                }
                (Some(_), Some(_), None) => {
                    (DecimalMark::Point, semicolons || self.commas > 0 || column.has_plain_integers)
                }
                // Beside decimal points, `1,5` is more likely a list. `1.234.567` alone may be an address.
                (None, Some(_), _)
                    if usual == Some(DecimalMark::Comma)
                        || (semicolons && column.uses(DecimalMark::Comma))
                        || is_declared =>
                {
                    (DecimalMark::Comma, !semicolons && self.commas == 1 && !is_declared)
                }
                (Some(_), None, _) => (DecimalMark::Point, false),
                _ => (usual.unwrap_or(DecimalMark::Point), false),
            };
        if is_guess {
            let (word, own, other) =
                if mark == DecimalMark::Point { ("point", '.', ',') } else { ("comma", ',', '.') };
            let value = Number::parse(example.as_bytes(), mark).map_or(f64::NAN, |number| number.double);
            self.notes.push(format!(
                "column {name}: '{example}' was read as {value}, taking the {word} for the decimal mark; \
                 choose with {{decimal: '{own}'}} or {{decimal: '{other}'}}"
            ));
        }
        mark
    }

    fn date_time_type(
        &mut self,
        name: &str,
        column: &TypeCandidates,
        order: Option<DateOrder>,
    ) -> Option<CellType> {
        let found = column.as_date_time(order.unwrap_or(DateOrder::DayFirst));
        let (doubt, year) = match found {
            Some(_) if order.is_none() => ("the day or the month first", 'Y'),
            None if column.has_short_years() => ("the day, the month or the year first", 'y'),
            _ => return found,
        };
        let Some(example) = &column.example else { return found };
        let separator = example.chars().find(|letter| !letter.is_ascii_digit()).unwrap_or('/');
        let time = match (example.matches(':').count(), example.ends_with(['M', 'm'])) {
            (0, _) => "",
            (1, false) => " %H:%M",
            (1, true) => " %I:%M %p",
            (_, false) => " %H:%M:%S",
            (_, true) => " %I:%M:%S %p",
        };
        let option = |first, second| {
            format!("{{date_format: '%{first}{separator}%{second}{separator}%{year}{time}'}}")
        };
        self.notes.push(format!(
            "column {name} was left as text, since '{example}' could have {doubt}; choose with {} or {}",
            option('d', 'm'),
            option('m', 'd')
        ));
        None
    }
}
