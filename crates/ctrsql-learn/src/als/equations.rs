//! The normal equations `A x = b` of eight users or items, which are solved together, one in each vector lane.
//!
//! The lower triangle of `A` is stored row by row, with `b` as one more row. Its products are taken in `f32`,
//! a few ratings at a time, and are summed and solved in `f64`.

/// The `f64` numbers in a 512-bit register.
pub const SYSTEMS: usize = 8;
/// The `f32` numbers in one.
pub const LINE: usize = 16;
/// The rows of `A` whose sums stay in registers together.
const TILE_ROWS: usize = 4;
/// The diagonal grows by this share, which covers the rounding of the products where `A` is singular.
const JITTER: f64 = 1e-6;
/// Coordinate descent starts from the last iteration's solution, so these many sweeps are enough.
const SWEEPS: usize = 30;

pub type Lanes = [f64; SYSTEMS];
pub type Line = [f32; LINE];

#[inline(always)]
fn lanes(lane: impl FnMut(usize) -> f64) -> Lanes {
    std::array::from_fn(lane)
}

/// Where a row begins in the triangle.
#[inline(always)]
pub fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

pub struct Equations {
    pub unknowns: usize,
    pub cells: Vec<Lanes>,
    pub solution: Vec<Lanes>,
}

impl Equations {
    pub fn new(unknowns: usize) -> Self {
        Self {
            unknowns,
            cells: vec![[0.0; SYSTEMS]; row_start(unknowns + 1)],
            solution: vec![[0.0; SYSTEMS]; unknowns],
        }
    }

    /// Adds `Σ left[i] · right[j]` to each cell `(i, j)` of one system, over vectors of `width` lines each.
    #[inline(always)]
    pub fn add_products(&mut self, system: usize, left: &[Line], right: &[Line], width: usize) {
        let rows = self.unknowns + 1;
        for first in (0..rows).step_by(TILE_ROWS) {
            for line in 0..=first / LINE {
                let mut sums = [[0.0; LINE]; TILE_ROWS];
                for (left, right) in left.chunks_exact(width).zip(right.chunks_exact(width)) {
                    let scales = left[first / LINE].as_chunks::<TILE_ROWS>().0[first % LINE / TILE_ROWS];
                    let right = right[line];
                    for row in 0..TILE_ROWS {
                        for lane in 0..LINE {
                            sums[row][lane] += scales[row] * right[lane];
                        }
                    }
                }
                // Otherwise the compiler splits the sums above into single numbers.
                let sums = std::hint::black_box(sums);
                for (row, sums) in (first..rows).zip(&sums) {
                    let cells = &mut self.cells[row_start(row) + line * LINE..row_start(row + 1)];
                    cells
                        .iter_mut()
                        .zip(sums)
                        .for_each(|(cell, &sum)| cell[system % SYSTEMS] += f64::from(sum));
                }
            }
        }
    }

    /// Solves by the Cholesky factorization `A = L Lᵀ`, in place. Gives `xᵀA x − 2 bᵀx`.
    #[inline(always)]
    pub fn solve(&mut self) -> Lanes {
        let n = self.unknowns;
        // The last row becomes `L⁻¹ b`, and the diagonal holds reciprocals.
        for row in 0..=n {
            let (done, rest) = self.cells.split_at_mut(row_start(row));
            for column in 0..row {
                let above = &done[row_start(column)..][..=column];
                let known = dot(&rest[..column], above);
                rest[column] = lanes(|lane| (rest[column][lane] - known[lane]) * above[column][lane]);
            }
            let (known, diagonal) = (dot(&rest[..row], &rest[..row]), rest[row]);
            rest[row] = match row == n {
                true => lanes(|lane| -known[lane]),
                false => lanes(|lane| {
                    let pivot = (1.0 + JITTER) * diagonal[lane] - known[lane];
                    let pivot = if pivot > 0.1 * JITTER * diagonal[lane] { pivot } else { diagonal[lane] };
                    if pivot > 0.0 { 1.0 / pivot.sqrt() } else { 0.0 }
                }),
            };
        }
        self.solution.copy_from_slice(&self.cells[row_start(n)..][..n]);
        for row in (0..n).rev() {
            let factors = &self.cells[row_start(row)..][..=row];
            let solved = lanes(|lane| self.solution[row][lane] * factors[row][lane]);
            self.solution[row] = solved;
            for (x, factor) in self.solution[..row].iter_mut().zip(factors) {
                *x = lanes(|lane| x[lane] - factor[lane] * solved[lane]);
                std::hint::black_box(());
            }
        }
        self.cells[row_start(n) + n]
    }

    /// Improves `solution` by coordinate descent, keeping its first `bounded` numbers at 0 or more.
    /// Gives `xᵀA x − 2 bᵀx`.
    #[inline(always)]
    pub fn solve_nonnegative(&mut self, bounded: usize) -> Lanes {
        let (n, cells, x) = (self.unknowns, &self.cells, &mut self.solution);
        let residual = |x: &[Lanes], row: usize| {
            let mut sum = dot(&x[..=row], &cells[row_start(row)..]);
            for (later, x) in x.iter().enumerate().skip(row + 1) {
                let cell = cells[row_start(later) + row];
                sum = lanes(|lane| sum[lane] + cell[lane] * x[lane]);
            }
            lanes(|lane| cells[row_start(n) + row][lane] - sum[lane])
        };
        for _ in 0..SWEEPS {
            for row in 0..n {
                let (residual, diagonal) = (residual(x, row), cells[row_start(row) + row]);
                let least = if row < bounded { 0.0 } else { f64::NEG_INFINITY };
                x[row] = lanes(|lane| match diagonal[lane] > 0.0 {
                    true => (x[row][lane] + residual[lane] / diagonal[lane]).max(least),
                    false => 0.0,
                });
            }
        }
        (0..n).fold([0.0; SYSTEMS], |sum, row| {
            let (residual, b) = (residual(x, row), cells[row_start(n) + row]);
            lanes(|lane| sum[lane] - x[row][lane] * (residual[lane] + b[lane]))
        })
    }
}

/// The dot product of each lane, over the length of `a`.
#[inline(always)]
fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = [0.0; SYSTEMS];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..SYSTEMS {
            sum[lane] += a[lane] * b[lane];
        }
    }
    sum
}
