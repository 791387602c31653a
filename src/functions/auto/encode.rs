//! Turns raw columns into the vectors of an `auto_features` encoder.

use std::hint::select_unpredictable;

use ctrsql_learn::random::mix;
use ctrsql_learn::text::is_short;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::chunk::Chunk;
use super::elements::{Cells, for_each_element, for_each_word};
use super::leaves::{field, input_of};
use super::numbers::{is_null_word, parse_number};
use super::times::TimeReader;
use crate::charts::text::abridged;
use crate::functions::features::assemble::ABSENT;
use crate::functions::features::level_names::LevelNames;
use crate::functions::support::arguments::{describe, doubles, is_text, plain};
use crate::values::auto_columns::{
    AutoColumn, AutoColumns, ColumnRole, HashedLevels, Input, is_plainly_canonical,
};
use crate::values::{VectorBuilder, WrittenLayout};

/// So many cells are encoded at a time, so that their indices stay in the second-level cache.
const CHUNK_CELLS: usize = 1 << 16;
/// Fewer rows would not repay the set-up of each column.
const MIN_CHUNK_ROWS: usize = 256;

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
    let entries = inputs.iter().map(|(spec, ..)| spec.usual_entries()).sum::<usize>() + auto.crosses.len();
    let mut vectors = VectorBuilder::with_capacity(rows, rows * entries);
    vectors.add_layout(layout);
    let chunk_rows = (CHUNK_CELLS / inputs.len().max(1)).max(MIN_CHUNK_ROWS);
    let (mut chunk, mut indices, mut values) = (Chunk::default(), Vec::new(), Vec::new());
    for first_row in (0..rows).step_by(chunk_rows) {
        chunk.reset(chunk_rows.min(rows - first_row));
        for (spec, start, array) in &inputs {
            let array = array.slice(first_row, chunk.rows());
            Writer { spec, start: *start, chunk: &mut chunk, first_row, names: names.as_deref_mut() }
                .write(&array)?;
        }
        for row in 0..chunk.rows() {
            chunk.read(row, &mut indices, &mut values);
            let own = indices.len();
            for (cross, start) in auto.crosses.iter().zip(&starts[auto.columns.len()..]) {
                let index = |&part: &usize| main_index(&auto.columns[part], starts[part], &indices[..own]);
                let hash =
                    cross.columns.iter().map(index).fold(0, |hash, index| mix(hash ^ u64::from(index)));
                indices.push(start + (hash % u64::from(cross.buckets)) as u32);
            }
            if !values.is_empty() {
                values.resize(indices.len(), 1.0);
            }
            vectors.push_rising(&indices, &values);
        }
    }
    vectors.finish()
}

/// The feature that stands for a column in a cross: a number's bin, a time's hour, or a category's level.
fn main_index(spec: &AutoColumn, start: u32, indices: &[u32]) -> u32 {
    let at = spec.offsets();
    let is_binned = spec.role == ColumnRole::Number && at.weekdays > at.bins;
    let end = start + if is_binned { at.weekdays } else { at.end } as u32;
    let last = indices[..indices.partition_point(|&index| index < end)].last();
    last.map_or(start, |&index| index.max(start))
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

/// Adds one column's features to a chunk.
struct Writer<'a> {
    spec: &'a AutoColumn,
    start: u32,
    chunk: &'a mut Chunk,
    first_row: usize,
    names: Option<&'a mut LevelNames>,
}

impl Writer<'_> {
    fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if let (ColumnRole::List | ColumnRole::Text, Some(levels)) = (self.spec.role, &self.spec.levels) {
            return self.elements(levels, array);
        }
        let first_strip = self.chunk.strips();
        self.numbers(array)?;
        self.times(array)?;
        if let Some(levels) = &self.spec.levels {
            self.levels(levels, array)?;
        }
        self.chunk.mark_missing(first_strip, self.start);
        Ok(())
    }

    fn levels_start(&self) -> u32 {
        self.start + self.spec.offsets().levels as u32
    }

    fn name_level(&mut self, levels: &HashedLevels, row: usize, offset: u32, level: &[u8]) {
        let index = self.levels_start() + offset;
        if let Some(names) = self.names.as_mut().filter(|_| offset as usize >= levels.frequent.len()) {
            names.add(
                self.first_row + row,
                index,
                format!("{}={}", self.spec.name(), String::from_utf8_lossy(level)),
            );
        }
    }

    fn elements(&mut self, levels: &HashedLevels, array: &ArrayRef) -> Result<()> {
        let (spec, start, mut lists) = (self.spec, self.levels_start(), vec![Vec::new(); array.len()]);
        let is_valued = spec.input == Input::ValuedElements;
        let mut add = |row: usize, level: &[u8], value: f64| {
            let offset = levels.offset(level);
            lists[row].push((start + offset, value));
            if self.names.is_some() {
                self.name_level(levels, row, offset, level);
            }
        };
        if spec.role == ColumnRole::List {
            for_each_element(&spec.name(), array, is_valued, add)?;
        } else {
            let (cells, mut word) = (Cells::new(array)?, String::new());
            for row in 0..array.len() {
                let text = String::from_utf8_lossy(cells.get(row).unwrap_or_default());
                for_each_word(&text, &mut word, |word| add(row, word.as_bytes(), 1.0));
            }
        }
        for entries in &mut lists {
            entries.extend(entries.is_empty().then_some((self.start, 1.0)));
            entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            // Numbers add up, but a word or element counts once, however often a row has it.
            entries.dedup_by(|later, kept| {
                kept.1 += if is_valued && later.0 == kept.0 { later.1 } else { 0.0 };
                later.0 == kept.0
            });
        }
        self.chunk.add_lists(lists);
        Ok(())
    }

    fn levels(&mut self, levels: &HashedLevels, array: &ArrayRef) -> Result<()> {
        let (cells, start) = (Cells::new(array)?, self.levels_start());
        // Among numbers a reader takes NA for NULL, but among text it may be Namibia.
        let has_null_words = is_text(array.data_type()) && (levels.numeric || self.spec.quantity.is_some());
        let data_type = plain(array.data_type());
        let (is_integer, mut offsets) = (data_type.is_integer(), vec![0; array.len()]);
        // Most cells are looked up as they are spelt. The others get a second, careful look.
        let is_all_careful = has_null_words || data_type.is_floating() || self.names.is_some();
        if !is_all_careful {
            levels.offsets_as_spelt(cells.raw(), &mut offsets);
        }
        for (row, &cell) in cells.raw().iter().enumerate() {
            let is_plain = is_short(cell) & (is_integer | is_plainly_canonical(cell));
            if is_all_careful | (cells.is_valid(row) & !is_plain) {
                let level = cells.get(row).filter(|level| !(has_null_words && is_null_word(level)));
                offsets[row] = level.map_or(ABSENT, |level| levels.offset(level));
                if let Some(level) = level {
                    self.name_level(levels, row, offsets[row], level);
                }
            }
        }
        for (row, (index, offset)) in self.chunk.add_strip(None).iter_mut().zip(offsets).enumerate() {
            *index = select_unpredictable(cells.is_valid(row), start.saturating_add(offset), ABSENT);
        }
        Ok(())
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
        // NaN stands for a missing number. A 32-bit float is read through its shortest text, as the fit and a JSON
        // request read it.
        let numbers: Vec<f64> = match input_of(array.data_type()) {
            Input::Number => {
                let numbers = doubles(array)?;
                let number = |(row, &number)| select_unpredictable(numbers.is_valid(row), number, f64::NAN);
                numbers.values().iter().enumerate().map(number).collect()
            }
            _ => self
                .parse(array, parse_number)?
                .into_iter()
                .map(|number| number.unwrap_or(f64::NAN))
                .collect(),
        };
        let (start, at) = (self.start, self.spec.offsets());
        if !self.spec.omits_value {
            let value = |&number: &f64| if number.is_nan() { 1.0 } else { quantity.squeeze(number) };
            let strip = self.chunk.add_strip(Some(numbers.iter().map(value).collect()));
            for (index, number) in strip.iter_mut().zip(&numbers) {
                *index = if number.is_nan() { ABSENT } else { start + at.value as u32 };
            }
        }
        if quantity.bins() > 0 {
            let strip = self.chunk.add_strip(None);
            quantity.find_bins(&numbers, strip);
            for (index, number) in strip.iter_mut().zip(&numbers) {
                *index = if number.is_nan() { ABSENT } else { start + at.bins as u32 + *index };
            }
        }
        Ok(())
    }

    fn times(&mut self, array: &dyn Array) -> Result<()> {
        let Some(parts) = &self.spec.time else { return Ok(()) };
        let reader = TimeReader::new(parts.spelling, parts.zone.as_deref())?;
        let times =
            reader.timestamps(array)?.map_or_else(|| self.parse(array, |text| reader.text(text)), Ok)?;
        let (start, at) = (self.start, self.spec.offsets());
        if parts.weekday {
            for (index, time) in self.chunk.add_strip(None).iter_mut().zip(&times) {
                let weekday = time.as_ref().and_then(|time| time.weekday);
                *index = weekday.map_or(ABSENT, |weekday| start + at.weekdays as u32 + weekday);
            }
        }
        if parts.hour {
            for (index, time) in self.chunk.add_strip(None).iter_mut().zip(&times) {
                *index = time.as_ref().map_or(ABSENT, |time| start + at.hours as u32 + time.hour);
            }
        }
        Ok(())
    }
}
