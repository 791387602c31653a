//! Dense arithmetic in `f32`. The vector functions are inlined into callers that are compiled for each
//! instruction set, and give the same bits on all of them.

use multiversion::multiversion;

use crate::blocks::{LANES, each_lane, total};

/// The numbers in a 512-bit register, and in a cache line.
pub const LINE: usize = 16;

/// Calls `$call` with `$width` as a constant for the usual short lengths, so that its loops unroll.
macro_rules! with_width {
    ($width:ident => $call:expr) => {
        match $width {
            8 => {
                let $width = 8;
                $call
            }
            16 => {
                let $width = 16;
                $call
            }
            _ => $call,
        }
    };
}
pub(super) use with_width;

/// Replaces each number of `total` by `change` of it and of its counterpart in `part`.
#[inline(always)]
pub fn update(total: &mut [f32], part: &[f32], change: impl Fn(f32, f32) -> f32) {
    let part = &part[..total.len()];
    let (total, part) = update_arrays::<LINE>(total, part, &change);
    let (total, part) = update_arrays::<LANES>(total, part, &change);
    update_arrays::<1>(total, part, &change);
}

/// Returns what is left of the slices. Whole arrays are read before any is written, so the compiler needs no
/// check that the slices overlap, which would cost as much as a short vector's arithmetic.
#[inline(always)]
fn update_arrays<'a, const LENGTH: usize>(
    total: &'a mut [f32],
    part: &'a [f32],
    change: &impl Fn(f32, f32) -> f32,
) -> (&'a mut [f32], &'a [f32]) {
    let ((totals, total_left), (parts, part_left)) =
        (total.as_chunks_mut::<LENGTH>(), part.as_chunks::<LENGTH>());
    for (total, &part) in totals.iter_mut().zip(parts) {
        let (mut changed, mut lane) = (*total, 0);
        while lane < LENGTH {
            changed[lane] = change(changed[lane], part[lane]);
            lane += 1;
        }
        *total = changed;
        // Otherwise the compiler vectorises across the arrays with gathers, which is ten times slower.
        std::hint::black_box(());
    }
    (total_left, part_left)
}

/// `total = keep · total + scale · part`.
#[inline(always)]
pub fn combine(total: &mut [f32], keep: f32, scale: f32, part: &[f32]) {
    update(
        total,
        part,
        #[inline(always)]
        |total, part| keep * total + scale * part,
    );
}

/// `total += scale · part`.
#[inline(always)]
pub fn add_scaled(total: &mut [f32], scale: f32, part: &[f32]) {
    update(
        total,
        part,
        #[inline(always)]
        |total, part| total + scale * part,
    );
}

/// `total = scale · part`.
#[inline(always)]
pub fn set_scaled(total: &mut [f32], scale: f32, part: &[f32]) {
    update(
        total,
        part,
        #[inline(always)]
        |_, part| scale * part,
    );
}

/// The dot product over the length of `a`.
#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a_lines, a_rest), (b_lines, b_rest)) = (a.as_chunks::<LINE>(), b[..a.len()].as_chunks::<LINE>());
    let mut sums = [0.0; LINE];
    for (a, b) in a_lines.iter().zip(b_lines) {
        let mut lane = 0;
        while lane < LINE {
            sums[lane] += a[lane] * b[lane];
            lane += 1;
        }
    }
    // If the compiler sees how the lanes are added, it keeps them in pairs above, at a quarter of the speed.
    let sums = std::hint::black_box(sums);
    let mut halves = [0.0; LANES];
    each_lane!(lane => halves[lane] = sums[lane] + sums[lane + LANES]);
    let mut sum = total(&halves);
    for (a, b) in a_rest.iter().zip(b_rest) {
        sum += a * b;
    }
    sum
}

/// A matrix that is stored row by row, or its transpose.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    values: &'a [f32],
    rows: usize,
    columns: usize,
    is_transposed: bool,
}

impl<'a> Matrix<'a> {
    pub fn new(values: &'a [f32], rows: usize, columns: usize) -> Self {
        Self { values: &values[..rows * columns], rows, columns, is_transposed: false }
    }

    pub fn transposed(self) -> Self {
        Self { rows: self.columns, columns: self.rows, is_transposed: !self.is_transposed, ..self }
    }

    fn strides(&self) -> (isize, isize) {
        if self.is_transposed { (1, self.rows as isize) } else { (self.columns as isize, 1) }
    }
}

/// `product = a b`, row by row.
pub fn multiply(a: Matrix, b: Matrix, product: &mut [f32]) {
    gemm(a, b, 0.0, product);
}

/// `total += a b`.
pub fn add_product(a: Matrix, b: Matrix, total: &mut [f32]) {
    gemm(a, b, 1.0, total);
}

fn gemm(a: Matrix, b: Matrix, keep: f32, out: &mut [f32]) {
    assert!(a.columns == b.rows && out.len() == a.rows * b.columns);
    if a.rows == 1 && !b.is_transposed {
        if keep == 0.0 {
            out.fill(0.0);
        }
        return add_row_product(a.values, b.values, out);
    }
    let ((a_down, a_across), (b_down, b_across)) = (a.strides(), b.strides());
    let (a_start, b_start, out_start) = (a.values.as_ptr(), b.values.as_ptr(), out.as_mut_ptr());
    // SAFETY: the crate takes only pointers. Each slice has exactly its rows times its columns, which is
    // all that these strides reach, and `out` is borrowed alone.
    unsafe {
        matrixmultiply::sgemm(
            a.rows,
            a.columns,
            b.columns,
            1.0,
            a_start,
            a_down,
            a_across,
            b_start,
            b_down,
            b_across,
            keep,
            out_start,
            b.columns as isize,
            1,
        );
    }
}

/// One row times a matrix, for which packing the matrix would cost more than the product.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn add_row_product(row: &[f32], matrix: &[f32], total: &mut [f32]) {
    for (&scale, weights) in row.iter().zip(matrix.chunks_exact(total.len())) {
        add_scaled(total, scale, weights);
    }
}
