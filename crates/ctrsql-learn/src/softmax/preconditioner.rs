//! An approximate inverse of the Hessian, for the conjugate gradients of [`super::newton`].
//!
//! If every row had the same probabilities `p`, the Hessian would be `(diag(p) - p pᵀ) ⊗ G`, where `G` is the
//! mean of `x xᵀ`. Among weights that sum to 0 over the classes, that is `p[k] * G` for each class alone. So
//! each class gets a multiple of `G` for the most frequent features, and the Hessian's diagonal for the rest.

use rayon::prelude::*;

use super::objective::Objective;
use crate::Result;
use crate::cholesky::Cholesky;
use crate::dataset::{INTERCEPT, add};
use crate::rows::Row;

/// The most slots of `G`...
const MAX_DENSE_SLOTS: usize = 256;
/// ...and fewer where the classes times their cube, the cost of factorizing, would pass this.
const MAX_FACTORIZING_STEPS: f64 = 4e8;

/// `G`, which does not change during a fit.
pub struct Gram {
    size: usize,
    /// An entry off the diagonal is the sum of this and its mirror image.
    halves: Vec<f64>,
}

impl Gram {
    fn size(objective: &Objective) -> usize {
        let affordable = (MAX_FACTORIZING_STEPS / objective.classes() as f64).cbrt() as usize;
        objective.data.slots().min(MAX_DENSE_SLOTS).min(affordable)
    }

    /// The memory of `G` on each thread, and of its factors.
    pub fn bytes(objective: &Objective) -> usize {
        8 * Self::size(objective).pow(2) * (objective.classes() + objective.data.rows.threads())
    }

    pub fn new(objective: &Objective) -> Result<Self> {
        let size = Self::size(objective);
        let visit = |(halves, entries): &mut (Vec<f64>, Vec<(usize, f64)>), _, row: Row| {
            entries.clear();
            entries.push((INTERCEPT, 1.0));
            row.for_each(|slot, value| entries.extend((slot < size).then_some((slot, value))));
            for (count, &(slot, value)) in entries.iter().enumerate() {
                let (line, weighted) = (&mut halves[slot * size..][..size], row.weight * value);
                entries[..=count].iter().for_each(|&(other, value)| line[other] += weighted * value);
            }
        };
        let start = || (vec![0.0; size * size], Vec::new());
        let (mut halves, _) =
            objective.data.rows.fold(start, visit, |total, part| add(&mut total.0, &part.0))?;
        halves.iter_mut().for_each(|sum| *sum /= objective.total_weight());
        Ok(Self { size, halves })
    }

    fn get(&self, a: usize, b: usize) -> f64 {
        self.halves[a * self.size + b] + if a == b { 0.0 } else { self.halves[b * self.size + a] }
    }
}

pub struct Preconditioner {
    width: usize,
    /// For each class, the places of its free weights among the most frequent features, and their factors.
    blocks: Vec<(Vec<usize>, Cholesky)>,
    /// The inverse of each weight's curvature, or 0 if it may not move.
    inverses: Vec<f64>,
    /// Whether steps are kept to sum to 0 over the classes, as the optimum does without L1.
    is_centred: bool,
}

impl Preconditioner {
    /// `curvatures` is [`Objective::curvatures`], and `free` says which weights may move.
    pub fn new(objective: &Objective, gram: &Gram, curvatures: &[f64], free: &[bool], damping: f64) -> Self {
        let (width, is_centred) = (objective.width(), !objective.has_l1());
        // It turns `p (1 - p)` into about `p`.
        let gain = |class: usize| match objective.shares.get(class) {
            Some(share) if is_centred => (1.0 - share).max(f64::EPSILON).recip(),
            _ => 1.0,
        };
        let damped = |curvature: f64, place: usize| {
            let l2 = objective.l2[place / width];
            (curvature + l2 + damping * (curvatures[place] + l2)).max(f64::MIN_POSITIVE)
        };
        let block = |class: usize| {
            let slots: Vec<usize> = (0..gram.size).filter(|slot| free[slot * width + class]).collect();
            let scale = gain(class) * curvatures[INTERCEPT * width + class];
            let factors = Cholesky::new(slots.len(), |row, column| {
                let entry = scale * gram.get(slots[row], slots[column]);
                if row == column { damped(entry, slots[row] * width + class) } else { entry }
            });
            (slots.iter().map(|slot| slot * width + class).collect(), factors)
        };
        let inverse = |place: usize| match free[place] {
            true => damped(gain(place % width) * curvatures[place], place).recip(),
            false => 0.0,
        };
        Self {
            width,
            blocks: (0..objective.classes()).into_par_iter().map(block).collect(),
            inverses: (0..free.len()).map(inverse).collect(),
            is_centred,
        }
    }

    fn centre(&self, vector: &mut [f64]) {
        let slots = if self.is_centred { usize::MAX } else { 1 };
        for (own, inverses) in vector.chunks_mut(self.width).zip(self.inverses.chunks(self.width)).take(slots)
        {
            let free = || own.iter().zip(inverses).filter(|(_, inverse)| **inverse > 0.0);
            let mean = free().map(|(part, _)| part).sum::<f64>() / free().count().max(1) as f64;
            own.iter_mut()
                .zip(inverses)
                .filter(|(_, inverse)| **inverse > 0.0)
                .for_each(|(part, _)| *part -= mean);
        }
    }

    pub fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut centred = residual.to_vec();
        self.centre(&mut centred);
        let solve_block = |(places, factors): &(Vec<usize>, Cholesky)| {
            let mut block: Vec<f64> = places.iter().map(|&place| centred[place]).collect();
            factors.solve_in_place(&mut block);
            block
        };
        let blocks: Vec<Vec<f64>> = self.blocks.iter().map(solve_block).collect();
        centred.iter_mut().zip(&self.inverses).for_each(|(part, inverse)| *part *= inverse);
        for ((places, _), block) in self.blocks.iter().zip(blocks) {
            places.iter().zip(block).for_each(|(&place, part)| centred[place] = part);
        }
        self.centre(&mut centred);
        centred
    }
}
