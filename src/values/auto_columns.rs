//! What `auto_features_fit` decided about each column, and the indices that follow from it.
//! docs/formats.md describes the stored form.

use std::sync::OnceLock;

use ctrsql_learn::roles::Quantity;
use ctrsql_learn::text::{Cell, Text, TextMap, is_short, short_bytes};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::sources::is_default;

const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const HOURS: u32 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ColumnRole {
    Category,
    Number,
    Time,
    List,
    Text,
    Label,
    Ignored,
}

impl ColumnRole {
    pub const ALL: [Self; 7] =
        [Self::Category, Self::Number, Self::Time, Self::List, Self::Text, Self::Label, Self::Ignored];

    pub fn name(self) -> &'static str {
        ["category", "number", "time", "list", "text", "label", "ignored"][self as usize]
    }

    pub fn gives_features(self) -> bool {
        !matches!(self, Self::Label | Self::Ignored)
    }
}

/// The type that a column had at the fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    /// Text, booleans or bytes.
    Text,
    /// Text in which no sampled value had a digit.
    Words,
    Number,
    Float32,
    Time,
    /// A list or map, whose elements are levels.
    Elements,
    /// A vector, or a list or map of floats, whose elements carry numbers.
    ValuedElements,
    Other,
}

/// How a column spells its times, besides ISO 8601.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TimeSpelling {
    /// Seconds since 1970, or thousandths, millionths or billionths of them.
    Epoch,
    Yymmddhh,
    /// The year, month and day, and then perhaps the hour, minute and second.
    Yyyymmdd,
    /// As in `31/01/2024` or `31/Jan/2024:13:05:09 +0000`.
    DayFirst,
    /// As in `01/31/2024`.
    MonthFirst,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeParts {
    pub spelling: TimeSpelling,
    /// `None` is UTC.
    pub zone: Option<String>,
    pub weekday: bool,
    pub hour: bool,
}

/// Each frequent level has an index of its own, and the others are hashed into buckets after them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HashedLevels {
    pub frequent: Vec<String>,
    pub buckets: u32,
    /// The column held numbers, so `1.50` as text is the level `1.5`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub numeric: bool,
    #[serde(skip)]
    ranks: OnceLock<std::sync::Arc<Ranks>>,
}

struct Ranks(TextMap<u32>);

impl std::fmt::Debug for Ranks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Ranks")
    }
}

impl PartialEq for HashedLevels {
    fn eq(&self, other: &Self) -> bool {
        (self.buckets, self.numeric, &self.frequent) == (other.buckets, other.numeric, &other.frequent)
    }
}

impl HashedLevels {
    pub fn new(frequent: Vec<String>, buckets: u32, numeric: bool) -> Self {
        Self { frequent, buckets, numeric, ranks: OnceLock::new() }
    }

    #[inline]
    fn ranks(&self) -> &TextMap<u32> {
        let ranks = self.ranks.get_or_init(|| {
            // Spare room makes the search for a level that is not there end sooner.
            let mut ranks = TextMap::with_capacity(2 * self.frequent.len());
            for (rank, level) in self.frequent.iter().enumerate() {
                let level = canonical(level.as_bytes(), self.numeric);
                if Text::with(level, |text| ranks.get(text)).is_none() {
                    ranks.update_bytes(level, |slot| *slot = rank as u32);
                }
            }
            Ranks(ranks).into()
        });
        &ranks.0
    }

    #[inline(always)]
    fn hashed_offset(&self, level: &[u8]) -> u32 {
        let (hash, buckets) = (xxh3_64(level), u64::from(self.buckets));
        let bucket = if buckets.is_power_of_two() { hash & (buckets - 1) } else { hash % buckets };
        self.frequent.len() as u32 + bucket as u32
    }

    /// The level's offset from the first of these indices.
    pub fn offset(&self, level: &[u8]) -> u32 {
        let level = canonical(level, self.numeric);
        Text::with(level, |text| self.ranks().get(text)).unwrap_or_else(|| self.hashed_offset(level))
    }

    /// [`Self::offset`] of each short cell, taken as it is spelt. A long cell's is meaningless.
    pub fn offsets_as_spelt(&self, cells: &[Cell], offsets: &mut [u32]) {
        self.ranks().get_short(cells, u32::MAX, offsets);
        // The levels that are not frequent are listed without a branch, which would often be mispredicted.
        let (mut others, mut count) = (vec![0; cells.len()], 0);
        for (row, (&cell, &offset)) in cells.iter().zip(&*offsets).enumerate() {
            others[count] = row as u32;
            count += usize::from((offset == u32::MAX) & is_short(cell));
        }
        for &row in &others[..count] {
            offsets[row as usize] = self.hashed_offset(short_bytes(&cells[row as usize]));
        }
    }
}

/// Whether a short cell is sure to be its own [`canonical`] spelling: it has a letter, and cannot be a boolean.
#[inline(always)]
pub fn is_plainly_canonical(cell: Cell) -> bool {
    // Letters have this bit, and no part of a number has.
    const LETTER_BITS: Cell = Cell::from_le_bytes([0x40; 16]) << 32;
    (cell & LETTER_BITS != 0) & !matches!((cell >> 32) as u8, b'T' | b'F')
}

/// One spelling for a code, whether a reader took it for text, an integer, a float or a boolean.
#[inline]
pub fn canonical(level: &[u8], numeric: bool) -> &[u8] {
    match level {
        b"True" | b"TRUE" => return b"true",
        b"False" | b"FALSE" => return b"false",
        [b'0', _, ..] | [.., b'0'] => {}
        _ => return level,
    }
    let point = level.iter().position(|&byte| byte == b'.').unwrap_or(level.len());
    let (whole, fraction) = (&level[..point], level.get(point + 1..).unwrap_or_default());
    let digits = whole.strip_prefix(b"-").unwrap_or(whole);
    if digits.is_empty() || !digits.iter().chain(fraction).all(u8::is_ascii_digit) {
        return level;
    }
    let start = whole[..point - 1].iter().take_while(|&&digit| digit == b'0').count();
    let end = match fraction.iter().rposition(|&digit| digit != b'0') {
        None => point,
        Some(last) if numeric => point + 2 + last,
        // As versions, 1.1 and 1.10 differ.
        Some(_) => level.len(),
    };
    &level[start..end]
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AutoColumn {
    pub column: String,
    /// The fields that lead to it, if `column` is a struct.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub path: Vec<String>,
    pub input: Input,
    pub role: ColumnRole,
    pub reason: String,
    pub distinct: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub has_missing: bool,
    /// Whether text that is not a number or a time is accepted, in a column that needs one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allows_words: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quantity: Option<Quantity>,
    /// Whether the index for the quantity's value stays unused.
    #[serde(default, skip_serializing_if = "is_default")]
    pub omits_value: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<TimeParts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub levels: Option<HashedLevels>,
}

/// Where each kind of a column's features starts. Offset 0 is the feature for a missing value.
#[derive(Clone, Copy)]
pub struct Offsets {
    pub value: u64,
    pub bins: u64,
    pub weekdays: u64,
    pub hours: u64,
    pub levels: u64,
    pub end: u64,
}

/// The name of a field inside a struct column: `device.os.version`.
pub fn dotted_name(column: &str, path: &[String]) -> String {
    path.iter().fold(column.to_owned(), |name, field| name + "." + field)
}

impl AutoColumn {
    pub fn name(&self) -> String {
        dotted_name(&self.column, &self.path)
    }

    /// The most entries that it gives a row, but 1 for a list or text.
    pub fn usual_entries(&self) -> usize {
        let at = self.offsets();
        let starts = [
            if self.omits_value { at.bins } else { at.value },
            at.bins,
            at.weekdays,
            at.hours,
            at.levels,
            at.end,
        ];
        starts.windows(2).filter(|pair| pair[0] < pair[1]).count().max(1)
    }

    pub fn offsets(&self) -> Offsets {
        let (quantity, time) = (self.quantity.as_ref(), self.time.as_ref());
        let value = 1;
        let bins = value + u64::from(quantity.is_some());
        let weekdays = bins + quantity.map_or(0, Quantity::bins) as u64;
        let hours = weekdays + WEEKDAYS.len() as u64 * u64::from(time.is_some_and(|time| time.weekday));
        let levels = hours + u64::from(HOURS) * u64::from(time.is_some_and(|time| time.hour));
        let count = |levels: &HashedLevels| levels.frequent.len() as u64 + u64::from(levels.buckets);
        Offsets { value, bins, weekdays, hours, levels, end: levels + self.levels.as_ref().map_or(0, count) }
    }

    /// The name of the feature at `offset`, such as `education=tertiary` or `age=[30,35)`.
    pub fn feature_name(&self, offset: u64) -> String {
        let (name, at) = (self.name(), self.offsets());
        let edge = |bin: u64| self.quantity.as_ref()?.edges.get(bin as usize);
        match offset {
            0 => format!("{name}=NULL"),
            _ if offset < at.bins => name,
            _ if offset < at.weekdays => {
                let bin = offset - at.bins;
                let low =
                    bin.checked_sub(1).and_then(edge).map_or("(-inf".to_owned(), |low| format!("[{low}"));
                format!("{name}={low},{})", edge(bin).unwrap_or(&f64::INFINITY))
            }
            _ if offset < at.hours => format!("{name}.weekday={}", WEEKDAYS[(offset - at.weekdays) as usize]),
            _ if offset < at.levels => format!("{name}.hour={}", offset - at.hours),
            _ => {
                let (rank, frequent) = (
                    (offset - at.levels) as usize,
                    self.levels.as_ref().map_or(&[][..], |levels| &levels.frequent),
                );
                match frequent.get(rank) {
                    Some(level) => format!("{name}={level}"),
                    None => format!("{name}=(bucket {})", rank - frequent.len()),
                }
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AutoCross {
    /// Positions in [`AutoColumns::columns`].
    pub columns: Vec<usize>,
    pub buckets: u32,
}

/// Each column that gives features has the next range of indices, and then each cross has one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AutoColumns {
    pub columns: Vec<AutoColumn>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub crosses: Vec<AutoCross>,
}

impl AutoColumns {
    pub fn used(&self) -> impl Iterator<Item = &AutoColumn> {
        self.columns.iter().filter(|column| column.role.gives_features())
    }

    /// The first index of each column and then of each cross, and last the size of the vector.
    pub fn starts(&self) -> Vec<u64> {
        let columns =
            self.columns.iter().map(|column| u64::from(column.role.gives_features()) * column.offsets().end);
        let sizes = columns.chain(self.crosses.iter().map(|cross| cross.buckets.into()));
        sizes.fold(vec![0], |mut starts, size| {
            starts.push(starts[starts.len() - 1] + size);
            starts
        })
    }

    pub fn cross_name(&self, cross: &AutoCross) -> String {
        cross.columns.iter().map(|&column| self.columns[column].name()).collect::<Vec<_>>().join("^")
    }

    /// Whether encoding stays within a vector of this size and cannot panic.
    pub fn is_sound(&self, size: u32) -> bool {
        let is_used =
            |&column: &usize| self.columns.get(column).is_some_and(|column| column.role.gives_features());
        self.starts().last() == Some(&size.into())
            && self.crosses.iter().all(|cross| cross.buckets > 0 && cross.columns.iter().all(is_used))
            && self.columns.iter().all(|column| {
                column.quantity.as_ref().is_none_or(Quantity::is_sound)
                    && column.levels.as_ref().is_none_or(|levels| levels.buckets > 0)
            })
    }
}
