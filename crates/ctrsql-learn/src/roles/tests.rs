use xxhash_rust::xxh3::xxh3_64;

use super::*;
use crate::random::{Random, mix};

/// The first cell of each row is its label.
fn sketch<'a>(rows: impl IntoIterator<Item = &'a Vec<String>>, columns: usize) -> LogSketch {
    let mut sketch = LogSketch::new(columns);
    for cells in rows {
        let joined = cells.join("\0");
        let (label, row) = (xxh3_64(cells[0].as_bytes()), xxh3_64(joined.as_bytes()));
        for (column, cell) in cells.iter().enumerate() {
            sketch.add_level(column, xxh3_64(cell.as_bytes()), row);
        }
        if sketch.count_row(label, row) {
            sketch.sample_row(label, row, joined);
        }
    }
    sketch
}

fn log(rows: usize, mut cell: impl FnMut(bool, &mut Random) -> String) -> Vec<Vec<String>> {
    let mut random = Random::new(7);
    let row = |id: usize| {
        let click = random.unit() < 0.1;
        vec![click.to_string(), id.to_string(), cell(click, &mut random)]
    };
    (0..rows).map(row).collect()
}

fn leak(rows: usize, cell: impl FnMut(bool, &mut Random) -> String) -> Option<Leak> {
    let mut sketch = sketch(&log(rows, cell), 3);
    let column = sketch.columns(Some(0)).nth(2).unwrap();
    find_leak(&column, &column.numbers(|text| text.parse().ok()))
}

#[test]
fn levels_added_together_give_the_sketch_of_those_added_one_by_one() {
    let mut random = Random::new(3);
    for (levels, distinct_rows) in [(1, 1), (5, 2), (3000, 1 << 30), (100_000, 1 << 30)] {
        let draw = |_| (mix(random.below(levels) as u64), mix(random.below(distinct_rows) as u64));
        let (level_hashes, row_hashes): (Vec<u64>, Vec<u64>) = (0..6000).map(draw).unzip();
        let [mut together, mut one_by_one] = [(); 2].map(|()| LogSketch::new(1));
        together.add_levels(0, &level_hashes, &row_hashes);
        level_hashes.iter().zip(&row_hashes).for_each(|(&level, &row)| one_by_one.add_level(0, level, row));
        let repeated_share = |sketch: &mut LogSketch| sketch.columns(None).next().unwrap().repeated_share;
        assert_eq!(repeated_share(&mut together), repeated_share(&mut one_by_one));
    }
}

#[test]
fn bins_found_together_are_those_found_one_by_one() {
    for count in 1..20 {
        let quantity = Quantity { edges: (0..count).map(f64::from).collect(), center: 0.0, spread: 1.0 };
        let numbers: Vec<f64> = (-2..2 * count + 2).map(|halves| f64::from(halves) / 2.0).collect();
        let mut bins = vec![0; numbers.len()];
        quantity.find_bins(&numbers, &mut bins);
        assert!(numbers.iter().zip(bins).all(|(&number, bin)| quantity.bin(number) == Some(bin as usize)));
    }
}

#[test]
fn the_sketch_is_the_same_for_any_order_and_split() {
    for labels in [2, 20] {
        let mut rows = log(40_000, |_, random| random.below(5000).to_string());
        rows.iter_mut().enumerate().for_each(|(id, row)| row[0] = (id % labels).to_string());
        rows.extend_from_within(..5000);
        let mut whole = sketch(&rows, 3);
        Random::new(1).shuffle(&mut rows);
        let mut merged = sketch(&rows[..3], 3);
        merged.merge(sketch(&rows[3..30_000], 3));
        merged.merge(sketch(&rows[30_000..], 3));
        let columns: Vec<_> = whole.columns(Some(0)).collect();
        assert!(columns == merged.columns(Some(0)).collect::<Vec<_>>());
        // Three standard errors of a bottom-k estimate with k = 1024.
        assert!((columns[1].distinct / 40_000.0 - 1.0).abs() < 0.1, "{}", columns[1].distinct);
        assert_eq!(columns[1].repeated_share, 0.0);
        assert!(columns[2].repeated_share > 0.9);
    }
}

#[test]
fn leaks_are_found_and_strong_features_are_not() {
    let only_if = |is_there: bool, random: &mut Random| {
        if is_there { random.bits().to_string() } else { String::new() }
    };
    assert_eq!(leak(2000, only_if), Some(Leak::Presence));
    assert_eq!(leak(2000, |click, random| only_if(!click, random)), Some(Leak::Presence));
    assert_eq!(
        leak(2000, |click, random| only_if(click && random.unit() < 0.2, random)),
        Some(Leak::Presence)
    );
    assert_eq!(
        leak(2000, |click, random| u8::from(click && random.unit() < 0.2).to_string()),
        Some(Leak::Value)
    );
    assert_eq!(leak(2000, |click, random| (f64::from(click) + random.unit()).to_string()), Some(Leak::Value));
    assert_eq!(leak(2000, |click, random| format!("{click}{}", random.below(4))), Some(Leak::Value));
    assert_eq!(leak(2000, |click, random| (0.7 * f64::from(click) + random.unit()).to_string()), None);
    for rows in [5, 50, 200, 2000] {
        assert_eq!(leak(rows, |_, random| format!("level {}", random.below(rows))), None);
        assert_eq!(leak(rows, |_, random| only_if(random.unit() < 0.05, random)), None);
    }
}

#[test]
fn codes_are_told_from_quantities() {
    let is_code = |cell: fn(bool, &mut Random) -> usize| {
        let mut sketch = sketch(&log(20_000, |click, random| cell(click, random).to_string()), 3);
        code_evidence(&sketch.columns(Some(0)).nth(2).unwrap().numbers(|text| text.parse().ok())).is_some()
    };
    assert!(is_code(|_, random| 100_000 + random.below(50)));
    assert!(is_code(|_, random| (random.unit().powi(4) * 1000.0) as usize * 7919 % 1000));
    assert!(is_code(
        |click, random| 2 * random.below(20) + usize::from(random.unit() < if click { 0.9 } else { 0.5 })
    ));
    assert!(!is_code(|click, random| 18 + random.below(30) + random.below(if click { 50 } else { 30 })));
    assert!(!is_code(|_, random| (-20.0 * random.unit().ln()) as usize));
}

#[test]
fn bins_hold_equal_shares_and_squeezing_can_be_undone() {
    let level = |rows| Level { rows, ..Level::default() };
    let even: Vec<_> = (0..100).map(|x| (f64::from(x), level(1.0))).collect();
    let quantity = Quantity::fit(&even, 4);
    assert_eq!(quantity.edges, [25.0, 50.0, 75.0]);
    let mostly_zero: Vec<_> =
        (0..=90).map(|x| (f64::from(x), level(if x == 0 { 1000.0 } else { 1.0 }))).collect();
    assert_eq!(Quantity::fit(&mostly_zero, 4).edges, [1.0, 31.0, 61.0]);

    let values = [f64::NEG_INFINITY, -1e9, -2.5, 0.0, 49.0, 50.25, 1e6, f64::INFINITY];
    let squeezed = values.map(|x| quantity.squeeze(x));
    assert!(squeezed.is_sorted_by(|a, b| a < b) && squeezed[0] > 0.0 && squeezed[7] < 1.0);
    assert_eq!(squeezed.map(|u| quantity.unsqueeze(u))[1..7], values[1..7]);
}
