//! Turns raw columns into the vectors of an `auto_features` encoder.

use ctrsql_learn::random::mix;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::elements::{Cells, for_each_element, for_each_word};
use super::leaves::{field, input_of};
use super::numbers::{is_null_word, parse_number};
use super::times::TimeReader;
use crate::charts::text::abridged;
use crate::functions::features::level_names::LevelNames;
use crate::functions::support::arguments::{describe, doubles, is_text};
use crate::values::auto_columns::{AutoColumn, AutoColumns, ColumnRole, HashedLevels, Input};
use crate::values::{VectorBuilder, WrittenLayout};

/// Rows are encoded this many at a time, so that their entries stay in the processor's cache.
const CHUNK_ROWS: usize = 512;

type Entries = Vec<(u32, f64)>;

/// `column` gives a raw column by its name.
pub fn encode(
    auto: &AutoColumns,
    mut column: impl FnMut(&str) -> Result<ArrayRef>,
    rows: usize,
    layout: WrittenLayout,
    mut names: Option<&mut LevelNames>,
) -> Result<ArrayRef> {
    let starts: Vec<u32> = auto.starts().into_iter().map(|start| start as u32).collect();
    let mut inputs = Vec::new();
    for (spec, &start) in auto.columns.iter().zip(&starts).filter(|(spec, _)| spec.role.gives_features()) {
        let array = field(&spec.column, &column(&spec.column)?, &spec.path)?;
        check_type(spec, &array)?;
        inputs.push((spec, start, array));
    }
    let mut vectors = VectorBuilder::with_capacity(rows, rows * inputs.len());
    vectors.add_layout(layout);
    let mut chunk = vec![Entries::new(); rows.min(CHUNK_ROWS)];
    for first_row in (0..rows).step_by(CHUNK_ROWS) {
        let chunk = &mut chunk[..CHUNK_ROWS.min(rows - first_row)];
        chunk.iter_mut().for_each(Vec::clear);
        for (spec, start, array) in &inputs {
            let mut writer =
                Writer { spec, start: *start, rows: chunk, first_row, names: names.as_deref_mut() };
            writer.write(&array.slice(first_row, writer.rows.len()))?;
        }
        for entries in chunk {
            let own = entries.len();
            for (cross, start) in auto.crosses.iter().zip(&starts[auto.columns.len()..]) {
                let index = |&part: &usize| main_index(&auto.columns[part], starts[part], &entries[..own]);
                let hash =
                    cross.columns.iter().map(index).fold(0, |hash, index| mix(hash ^ u64::from(index)));
                entries.push((start + (hash % u64::from(cross.buckets)) as u32, 1.0));
            }
            vectors.push_entries(entries);
        }
    }
    vectors.finish()
}

/// The feature that stands for a column in a cross: a number's bin, a time's hour, or a category's level.
fn main_index(spec: &AutoColumn, start: u32, entries: &[(u32, f64)]) -> u32 {
    let at = spec.offsets();
    let is_binned = spec.role == ColumnRole::Number && at.weekdays > at.bins;
    let end = start + if is_binned { at.weekdays } else { at.end } as u32;
    let last = entries[..entries.partition_point(|entry| entry.0 < end)].last();
    last.map_or(start, |entry| entry.0.max(start))
}

fn wrong_kind(spec: &AutoColumn, found: &str) -> DataFusionError {
    let kind = match (spec.role, spec.input) {
        (ColumnRole::Category, Input::Words) => "a category of words",
        (ColumnRole::Category, _) => "a category",
        (ColumnRole::Number, _) => "a number",
        (ColumnRole::Time, _) => "a time",
        (ColumnRole::Text, _) => "text",
        _ => "a list or map",
    };
    exec_datafusion_err!(
        "column {} was {kind} at the fit, but now {found}; convert it, or fit again with another role for it",
        spec.name()
    )
}

fn check_type(spec: &AutoColumn, array: &dyn Array) -> Result<()> {
    let data_type = array.data_type();
    let fits = match (spec.role, input_of(data_type)) {
        // Text can spell a value of any kind.
        _ if data_type.is_null() || is_text(data_type) => true,
        (ColumnRole::List, Input::Elements | Input::ValuedElements) => true,
        (ColumnRole::List, _) | (_, Input::Elements | Input::ValuedElements | Input::Other) => false,
        (ColumnRole::Number, given) => matches!(given, Input::Number | Input::Float32),
        (ColumnRole::Time, given) => given != Input::Text,
        (_, Input::Time) => matches!(spec.input, Input::Text | Input::Time),
        (_, Input::Number | Input::Float32) => spec.input != Input::Words,
        _ => true,
    };
    if fits { Ok(()) } else { Err(wrong_kind(spec, &format!("is {}", describe(data_type)))) }
}

/// Appends one column's entries to each row of a chunk, in rising order.
struct Writer<'a> {
    spec: &'a AutoColumn,
    start: u32,
    rows: &'a mut [Entries],
    first_row: usize,
    names: Option<&'a mut LevelNames>,
}

impl Writer<'_> {
    fn write(&mut self, array: &ArrayRef) -> Result<()> {
        let spec = self.spec;
        let lengths: Vec<usize> = self.rows.iter().map(Vec::len).collect();
        let levels_start = self.start + spec.offsets().levels as u32;
        match (spec.role, &spec.levels) {
            (ColumnRole::List, Some(levels)) => {
                let valued = spec.input == Input::ValuedElements;
                for_each_element(&spec.name(), array, valued, |row, level, value| {
                    self.level(levels, levels_start, row, level, value)
                })?;
            }
            (ColumnRole::Text, Some(levels)) => {
                let (cells, mut word) = (Cells::new(array)?, String::new());
                for row in 0..array.len() {
                    let text = String::from_utf8_lossy(cells.get(row).unwrap_or_default());
                    for_each_word(&text, &mut word, |word| {
                        self.level(levels, levels_start, row, word.as_bytes(), 1.0)
                    });
                }
            }
            (_, levels) => {
                self.numbers(array)?;
                self.times(array)?;
                if let Some(levels) = levels {
                    // Among numbers a reader takes NA for NULL, but among text it may be Namibia.
                    let has_null_words =
                        is_text(array.data_type()) && (levels.numeric || spec.quantity.is_some());
                    let cells = Cells::new(array)?;
                    for (row, level) in (0..array.len()).filter_map(|row| Some((row, cells.get(row)?))) {
                        if !(has_null_words && is_null_word(level)) {
                            self.level(levels, levels_start, row, level, 1.0);
                        }
                    }
                }
            }
        }
        for (entries, length) in self.rows.iter_mut().zip(lengths) {
            if entries.len() == length {
                entries.push((self.start, 1.0));
            } else if matches!(spec.role, ColumnRole::List | ColumnRole::Text) {
                entries[length..].sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
                // A word or element counts once, however often a row has it.
                if spec.input != Input::ValuedElements {
                    entries.dedup_by_key(|entry| entry.0);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn level(&mut self, levels: &HashedLevels, start: u32, row: usize, level: &[u8], value: f64) {
        let offset = levels.offset(level);
        self.rows[row].push((start + offset, value));
        if let Some(names) = self.names.as_mut().filter(|_| offset as usize >= levels.frequent.len()) {
            names.add(
                self.first_row + row,
                start + offset,
                format!("{}={}", self.spec.name(), String::from_utf8_lossy(level)),
            );
        }
    }

    /// Parses each cell. Text that does not parse is missing if it may be, and otherwise an error.
    fn parse<T>(&self, array: &dyn Array, parse: impl Fn(&str) -> Option<T>) -> Result<Vec<Option<T>>> {
        let cells = Cells::new(array)?;
        let cell = |row: usize| {
            let Some(text) = cells.get(row).map(String::from_utf8_lossy) else { return Ok(None) };
            let is_missing =
                || is_null_word(text.as_bytes()) || parse_number(&text).is_some_and(|number| number <= 0.0);
            // Whole numbers that were taken for a quantity may be codes after all, and codes gain letters.
            let is_code = || {
                self.spec.levels.is_some()
                    && text.contains(|c: char| c.is_ascii_digit())
                    && !text.contains([' ', ',', '.', ':'])
            };
            match parse(&text) {
                None if !self.spec.allows_words && !is_missing() && !is_code() => {
                    Err(wrong_kind(self.spec, &format!("holds '{}'", abridged(&text, 60))))
                }
                parsed => Ok(parsed),
            }
        };
        (0..array.len()).map(cell).collect()
    }

    fn numbers(&mut self, array: &dyn Array) -> Result<()> {
        let Some(quantity) = &self.spec.quantity else { return Ok(()) };
        // A 32-bit float is read through its shortest text, as the fit and a JSON request read it.
        let numbers = match input_of(array.data_type()) {
            Input::Number => {
                doubles(array)?.iter().map(|number| number.filter(|number| !number.is_nan())).collect()
            }
            _ => self.parse(array, parse_number)?,
        };
        let at = self.spec.offsets();
        for (entries, number) in self.rows.iter_mut().zip(numbers) {
            let Some(number) = number else { continue };
            entries.push((self.start + at.value as u32, quantity.squeeze(number)));
            entries.extend(quantity.bin(number).map(|bin| (self.start + at.bins as u32 + bin as u32, 1.0)));
        }
        Ok(())
    }

    fn times(&mut self, array: &dyn Array) -> Result<()> {
        let Some(parts) = &self.spec.time else { return Ok(()) };
        let reader = TimeReader::new(parts.spelling, parts.zone.as_deref())?;
        let times =
            reader.timestamps(array)?.map_or_else(|| self.parse(array, |text| reader.text(text)), Ok)?;
        let at = self.spec.offsets();
        for (entries, time) in self.rows.iter_mut().zip(times) {
            let Some(time) = time else { continue };
            let weekday = time.weekday.filter(|_| parts.weekday).map(|weekday| at.weekdays as u32 + weekday);
            let hour = parts.hour.then_some(at.hours as u32 + time.hour);
            entries.extend(weekday.into_iter().chain(hour).map(|offset| (self.start + offset, 1.0)));
        }
        Ok(())
    }
}
