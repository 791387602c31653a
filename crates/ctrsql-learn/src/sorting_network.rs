//! Sorts many short rows at once, one row to each lane of a vector instruction.
//!
//! A sorting network (Batcher, "Sorting Networks and Their Applications", 1968) compares the same
//! pairs whatever the data, so all lanes can take the same steps.

use multiversion::multiversion;

use crate::prefetch::prefetch;

pub const LANES: usize = 16;

/// Batcher's odd-even merge sort for a fixed length.
pub struct SortingNetwork {
    exchanges: Vec<(u32, u32)>,
}

impl SortingNetwork {
    pub fn new(length: usize) -> Self {
        let mut exchanges = Vec::new();
        let mut run = 1;
        while run < length {
            let mut gap = run;
            while gap > 0 {
                for start in (gap % run..length - gap).step_by(2 * gap) {
                    let lows = start..(start + gap).min(length - gap);
                    let in_one_merge = |&low: &usize| low / (2 * run) == (low + gap) / (2 * run);
                    exchanges.extend(lows.filter(in_one_merge).map(|low| (low as u32, (low + gap) as u32)));
                }
                gap /= 2;
            }
            run *= 2;
        }
        Self { exchanges }
    }

    /// Sorts each lane of `tile`, and returns a mask of the lanes that hold some value twice.
    /// `u32::MAX` is padding, and may repeat.
    pub fn sort(&self, tile: &mut [[u32; LANES]]) -> [u32; LANES] {
        sort(&self.exchanges, tile)
    }

    /// Sorts up to [`LANES`] rows of `columns` from `first_row` on, and leaves out their padding.
    pub fn sort_rows(&self, columns: &[&[u32]], first_row: usize, sorted: &mut SortedRows) {
        let length = columns.len().next_multiple_of(LANES);
        sorted.tile.resize(length, [u32::MAX; LANES]);
        sorted.rows.resize(length, [u32::MAX; LANES]);
        sorted.lengths = gather(columns, first_row, &mut sorted.tile);
        sorted.repeats = self.sort(&mut sorted.tile[..columns.len()]);
        transpose(&sorted.tile, &mut sorted.rows);
    }
}

#[derive(Default)]
pub struct SortedRows {
    tile: Vec<[u32; LANES]>,
    rows: Vec<[u32; LANES]>,
    lengths: [u32; LANES],
    repeats: [u32; LANES],
}

impl SortedRows {
    /// A row, and whether it holds some value twice.
    #[inline(always)]
    pub fn row(&self, lane: usize) -> (&[u32], bool) {
        (
            &self.rows.as_flattened()[lane * self.rows.len()..][..self.lengths[lane] as usize],
            self.repeats[lane] != 0,
        )
    }
}

/// Copies rows into the lanes of `tile`, and counts the values of each that are not padding.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn gather(columns: &[&[u32]], first_row: usize, tile: &mut [[u32; LANES]]) -> [u32; LANES] {
    /// The processor does not prefetch for dozens of columns at once, so each is asked for this far ahead.
    const PREFETCH_ROWS: usize = 4 * LANES;
    for (position, column) in tile.iter_mut().zip(columns) {
        prefetch(column, first_row + PREFETCH_ROWS);
        match column[first_row..].first_chunk() {
            Some(full) => *position = *full,
            None => position[..column.len() - first_row].copy_from_slice(&column[first_row..]),
        }
    }
    let mut lengths = [0; LANES];
    for position in &tile[..columns.len()] {
        lengths.iter_mut().zip(position).for_each(|(length, &value)| *length += u32::from(value != u32::MAX));
        keep_lanes_together();
    }
    lengths
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn sort(exchanges: &[(u32, u32)], tile: &mut [[u32; LANES]]) -> [u32; LANES] {
    for &(low, high) in exchanges {
        if let Ok([low, high]) = tile.get_disjoint_mut([low as usize, high as usize]) {
            exchange(low, high);
        }
    }
    let mut repeats = [0; LANES];
    for pair in tile.windows(2) {
        for (lane, repeat) in repeats.iter_mut().enumerate() {
            *repeat |= u32::from((pair[0][lane] == pair[1][lane]) & (pair[0][lane] != u32::MAX));
        }
        keep_lanes_together();
    }
    repeats
}

/// Stops the compiler from vectorising across a loop's turns with gathers, which is several times slower.
#[inline(always)]
fn keep_lanes_together() {
    std::hint::black_box(());
}

/// Turns the lanes of `tile` into rows, one after another. Both have a multiple of [`LANES`] items.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn transpose(tile: &[[u32; LANES]], rows: &mut [[u32; LANES]]) {
    let squares = tile.as_chunks::<LANES>().0;
    let (mut odd, mut even) = ([[0; LANES]; LANES], [[0; LANES]; LANES]);
    for (number, square) in squares.iter().enumerate() {
        // A perfect shuffle rotates the 8 bits of a position by one, so four of them swap its row and lane.
        shuffle(square, &mut odd);
        shuffle(&odd, &mut even);
        shuffle(&even, &mut odd);
        shuffle(&odd, &mut even);
        for (lane, row) in even.iter().enumerate() {
            rows[lane * squares.len() + number] = *row;
        }
    }
}

#[inline(always)]
fn shuffle(square: &[[u32; LANES]; LANES], shuffled: &mut [[u32; LANES]; LANES]) {
    let (first, second) = square.as_flattened().split_at(LANES * LANES / 2);
    let pairs = std::hint::black_box(shuffled).as_flattened_mut().as_chunks_mut::<2>().0;
    for (pair, (&first, &second)) in pairs.iter_mut().zip(first.iter().zip(second)) {
        *pair = [first, second];
    }
}

#[inline(always)]
fn exchange(low: &mut [u32; LANES], high: &mut [u32; LANES]) {
    for (low, high) in low.iter_mut().zip(high) {
        (*low, *high) = (u32::min(*low, *high), u32::max(*low, *high));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn a_transposed_tile_has_a_row_for_each_lane() {
        for length in [0, LANES, 3 * LANES] {
            let tile: Vec<_> =
                (0..length).map(|at| std::array::from_fn(|lane| (100 * at + lane) as u32)).collect();
            let mut rows = vec![[0; LANES]; length];
            transpose(&tile, &mut rows);
            let expected = (0..LANES).flat_map(|lane| tile.iter().map(move |position| position[lane]));
            assert!(rows.as_flattened().iter().copied().eq(expected));
        }
    }

    #[test]
    fn every_lane_is_sorted_and_its_repeats_found() {
        let mut random = Random::new(1);
        for length in 0..70 {
            let before: Vec<_> =
                (0..length).map(|_| [(); LANES].map(|()| random.below(500) as u32)).collect();
            let mut tile = before.clone();
            let repeats = SortingNetwork::new(length).sort(&mut tile);
            for lane in 0..LANES {
                let mut expected: Vec<u32> = before.iter().map(|row| row[lane]).collect();
                expected.sort_unstable();
                assert_eq!(tile.iter().map(|row| row[lane]).collect::<Vec<_>>(), expected);
                assert_eq!(repeats[lane] != 0, expected.windows(2).any(|pair| pair[0] == pair[1]));
            }
        }
    }
}
