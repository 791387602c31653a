//! Finds the last of some sorted rows that has a given key and an earlier time. Keys and times are in Arrow's row format.

use std::hint::select_unpredictable;
use std::ops::Range;

use datafusion::arrow::array::UInt64Array;
use datafusion::arrow::row::{Row, Rows};
use foldhash::HashMap;

/// How many binary searches take their steps in turn. One alone would wait for memory at each step. The cache lines of
/// this many stay in the first-level cache for their last steps.
const SEARCHES_AT_ONCE: usize = 256;

pub struct TimeIndex {
    rows_by_key: HashMap<Box<[u8]>, Range<usize>>,
    times: Rows,
    /// The first bytes of each time, which are all of it for a number, a date or a timestamp.
    prefixes: Vec<u128>,
}

impl TimeIndex {
    /// The rows are in the order of their keys, if they have any, and then of their times.
    pub fn new(keys: Option<&Rows>, times: Rows) -> Self {
        let (mut rows_by_key, mut start) = (HashMap::default(), 0);
        for end in 1..=times.num_rows() {
            if end == times.num_rows() || key(keys, end) != key(keys, start) {
                rows_by_key.insert(key(keys, start).into(), start..end);
                start = end;
            }
        }
        Self { rows_by_key, prefixes: times.iter().map(prefix).collect(), times }
    }

    /// For each key and time, the number of the last row before it, or NULL.
    pub fn last_before(&self, keys: Option<&Rows>, times: &Rows) -> UInt64Array {
        let rows_of = |row| self.rows_by_key.get(key(keys, row)).cloned().unwrap_or_default();
        let candidates: Vec<_> = (0..times.num_rows()).map(rows_of).collect();
        let wanted: Vec<_> = times.iter().map(prefix).collect();
        // The rows before each range are earlier than the wanted time, and those after it are not.
        let mut unknown = candidates.clone();
        for (group, ranges) in unknown.chunks_mut(SEARCHES_AT_ONCE).enumerate() {
            let longest = ranges.iter().map(Range::len).max().unwrap_or(0);
            for _ in 0..usize::BITS - longest.leading_zeros() {
                for (row, range) in (group * SEARCHES_AT_ONCE..).zip(&mut *ranges) {
                    if range.start == range.end {
                        continue;
                    }
                    let middle = range.start.midpoint(range.end);
                    let is_earlier = match self.prefixes[middle] == wanted[row] {
                        true => self.times.row(middle) < times.row(row),
                        false => self.prefixes[middle] < wanted[row],
                    };
                    range.start = select_unpredictable(is_earlier, middle + 1, range.start);
                    range.end = select_unpredictable(is_earlier, range.end, middle);
                }
            }
        }
        let ends = unknown.iter().zip(&candidates);
        ends.map(|(found, all)| (found.start > all.start).then(|| found.start as u64 - 1)).collect()
    }
}

fn key(keys: Option<&Rows>, row: usize) -> &[u8] {
    keys.map_or(&[], |keys| keys.row(row).data())
}

/// No row is a prefix of another, so a short one is padded with zeros.
fn prefix(time: Row) -> u128 {
    let mut bytes = [0; size_of::<u128>()];
    let count = time.data().len().min(bytes.len());
    bytes[..count].copy_from_slice(&time.data()[..count]);
    u128::from_be_bytes(bytes)
}

#[cfg(test)]
#[test]
fn it_finds_what_a_scan_finds() {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, StringArray};
    use datafusion::arrow::datatypes::DataType;
    use datafusion::arrow::row::{RowConverter, SortField};

    let mut random = fastrand::Rng::with_seed(5);
    // Some times differ only past their prefixes.
    let mut row = |keys| {
        [random.u8(..keys).to_string(), "x".repeat(random.usize(..2) * 20) + &random.u8(..).to_string()]
    };
    let mut sorted: Vec<_> = (0..900).map(|_| row(9)).collect();
    let wanted: Vec<_> = (0..700).map(|_| row(11)).collect();
    sorted.sort();
    let converter = RowConverter::new(vec![SortField::new(DataType::Utf8)]).unwrap();
    let encode = |rows: &[[String; 2]], column: usize| {
        let texts: ArrayRef = Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row[column])));
        converter.convert_columns(&[texts]).unwrap()
    };
    let index = TimeIndex::new(Some(&encode(&sorted, 0)), encode(&sorted, 1));
    let scan = |[key, time]: &[String; 2]| sorted.iter().rposition(|row| row[0] == *key && row[1] < *time);
    let expected: UInt64Array = wanted.iter().map(|row| scan(row).map(|found| found as u64)).collect();
    assert_eq!(index.last_before(Some(&encode(&wanted, 0)), &encode(&wanted, 1)), expected);
}
