//! Half of an iteration: solves for every user with the items fixed, or the reverse.

use multiversion::multiversion;
use rayon::prelude::*;

use super::equations::{Equations, LINE, Line, SYSTEMS, row_start};
use super::matrix::{Chunk, Entry, other_of, rating_of, split_held_out};
use crate::{Lease, Result};

/// The ratings whose products are summed in `f32`. Their vectors stay in the first-level cache.
const GATHERED: usize = 64;
/// The vectors that one task adds to `YᵀY`.
const GRAM_VECTORS: usize = 1 << 14;

/// A vector for each user or item: its factors, its bias, and zeros up to a whole number of lines.
#[derive(Clone)]
pub struct Factors {
    pub lines: Vec<Line>,
    pub width: usize,
}

impl Factors {
    /// The lines of a vector, with room for the bias and for the right-hand side.
    pub fn width(rank: usize) -> usize {
        (rank + 2).div_ceil(LINE)
    }

    pub fn zeros(ids: usize, rank: usize) -> Self {
        Self { lines: vec![[0.0; LINE]; ids * Self::width(rank)], width: Self::width(rank) }
    }

    #[inline(always)]
    pub fn of(&self, id: usize) -> &[f32] {
        self.lines[id * self.width..][..self.width].as_flattened()
    }
}

/// The objective, as the module's documentation gives it.
#[derive(Clone, Copy)]
pub struct Problem {
    pub rank: usize,
    pub l2: f64,
    /// The penalty on the biases, if there are any.
    pub bias_l2: Option<f64>,
    pub mean: f64,
    /// For implicit feedback.
    pub alpha: Option<f32>,
    pub nonnegative: bool,
    pub skips_held_out: bool,
}

/// Sums over the ids that a step solved for.
#[derive(Clone, Copy, Default)]
pub struct Losses {
    /// The objective, less the other side's penalty.
    pub objective: f64,
    pub penalty: f64,
}

/// The memory that each thread needs.
pub fn bytes_per_thread(rank: usize) -> usize {
    8 * SYSTEMS * row_start(rank + 2) + 2 * GATHERED * Factors::width(rank) * size_of::<Line>()
}

struct Scratch {
    equations: Equations,
    left: Vec<Line>,
    right: Vec<Line>,
}

pub fn step(
    problem: &Problem,
    chunks: &[Chunk],
    solved: &mut Factors,
    fixed: &Factors,
    lease: &Lease,
) -> Result<Losses> {
    let unknowns = problem.rank + usize::from(problem.bias_l2.is_some());
    let mut shared = vec![0.0; row_start(unknowns + 1)];
    if problem.alpha.is_some() {
        let tasks = fixed.lines.par_chunks(GRAM_VECTORS * fixed.width);
        for part in tasks.map(|lines| gram(lines, fixed.width, unknowns)).collect::<Vec<_>>() {
            crate::dataset::add(&mut shared, &part);
        }
    }
    let mut rest = &mut solved.lines[..];
    let outputs = chunks.iter().map(|chunk| rest.split_off_mut(..chunk.ids.len() * fixed.width));
    let tasks: Vec<_> = chunks.iter().zip(outputs.flatten()).collect();
    let start = || {
        let lines = vec![[0.0; LINE]; GATHERED * fixed.width];
        (Vec::new(), Scratch { equations: Equations::new(unknowns), left: lines.clone(), right: lines })
    };
    let parts = tasks.into_par_iter().map_init(start, |(buffer, scratch), (chunk, output)| {
        let kept = |entries| if problem.skips_held_out { split_held_out(entries).0 } else { entries };
        let (rows, mut losses): (Vec<_>, _) = (chunk.rows(buffer)?.map(kept).collect(), Losses::default());
        for (rows, output) in rows.chunks(SYSTEMS).zip(output.chunks_mut(SYSTEMS * fixed.width)) {
            lease.check_cancelled()?;
            solve(problem, rows, fixed, &shared, scratch, output, &mut losses);
        }
        Ok(losses)
    });
    Ok(parts.collect::<Result<Vec<_>>>()?.iter().fold(Losses::default(), |total, part| Losses {
        objective: total.objective + part.objective,
        penalty: total.penalty + part.penalty,
    }))
}

/// The triangle of `YᵀY`, and a last row of zeros.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn gram(lines: &[Line], width: usize, unknowns: usize) -> Vec<f64> {
    let mut equations = Equations::new(unknowns);
    for lines in lines.chunks(GATHERED * width) {
        equations.add_products(0, lines, lines, width);
    }
    equations.cells.iter().map(|cell| cell[0]).collect()
}

/// Solves for up to [`SYSTEMS`] ids, given the entries of each.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn solve(
    problem: &Problem,
    rows: &[&[Entry]],
    fixed: &Factors,
    shared: &[f64],
    scratch: &mut Scratch,
    output: &mut [Line],
    losses: &mut Losses,
) {
    let (Scratch { equations, left, right }, Problem { rank, .. }, width) = (scratch, *problem, fixed.width);
    let unknowns = equations.unknowns;
    for (cell, &shared) in equations.cells.iter_mut().zip(shared) {
        *cell = [shared; SYSTEMS];
    }
    let mut penalties = [0.0; SYSTEMS];
    for (system, entries) in rows.iter().enumerate() {
        let mut counted = 0;
        for entries in entries.chunks(GATHERED) {
            let (left, right) = (&mut left[..entries.len() * width], &mut right[..entries.len() * width]);
            for (&entry, right) in entries.iter().zip(right.chunks_exact_mut(width)) {
                for (line, right) in right.iter_mut().enumerate() {
                    *right = fixed.lines[other_of(entry) * width + line];
                    std::hint::black_box(());
                }
            }
            let Some(alpha) = problem.alpha else {
                for (&entry, right) in entries.iter().zip(right.chunks_exact_mut(width)) {
                    let right = right.as_flattened_mut();
                    let target = f64::from(rating_of(entry)) - problem.mean - f64::from(right[rank]);
                    right[rank] = 1.0;
                    right[unknowns] = target as f32;
                    losses.objective += target * target;
                }
                counted += entries.len();
                equations.add_products(system, right, right, width);
                continue;
            };
            let vectors = left.chunks_exact_mut(width).zip(right.chunks_exact(width));
            for (&entry, (left, right)) in entries.iter().zip(vectors) {
                let (extra, is_positive) = (alpha * rating_of(entry), rating_of(entry) > 0.0);
                for (left, right) in left.iter_mut().zip(right) {
                    *left = right.map(|factor| extra * factor);
                    std::hint::black_box(());
                }
                let confidence = if is_positive { 1.0 + extra } else { 0.0 };
                left.as_flattened_mut()[unknowns] = confidence;
                losses.objective += f64::from(confidence);
                counted += usize::from(is_positive);
            }
            equations.add_products(system, left, right, width);
        }
        penalties[system] = problem.l2 * counted as f64;
    }
    let penalty = |unknown: usize, system: usize| match unknown < rank {
        true => penalties[system],
        false => problem.bias_l2.unwrap_or(0.0),
    };
    for unknown in 0..unknowns {
        let diagonal = &mut equations.cells[row_start(unknown) + unknown];
        *diagonal = std::array::from_fn(|system| diagonal[system] + penalty(unknown, system));
    }
    let minima = if problem.nonnegative {
        for (system, old) in output.chunks_exact(width).enumerate() {
            equations
                .solution
                .iter_mut()
                .zip(old.as_flattened())
                .for_each(|(x, &old)| x[system] = old.into());
        }
        equations.solve_nonnegative(rank)
    } else {
        equations.solve()
    };
    for (system, output) in output.chunks_exact_mut(width).enumerate() {
        let mut squares = 0.0;
        for (unknown, (output, x)) in
            output.as_flattened_mut().iter_mut().zip(&equations.solution).enumerate()
        {
            // A factor that the penalty drives to 0 would otherwise pass through the slow subnormal numbers.
            *output = if x[system].abs() < 1e-15 { 0.0 } else { x[system] as f32 };
            squares += penalty(unknown, system) * x[system] * x[system];
        }
        losses.penalty += squares;
        losses.objective += minima[system];
    }
}
