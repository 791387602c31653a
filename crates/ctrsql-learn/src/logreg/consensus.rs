//! Synchronizes the threads' copies of the weights after each round of dual ascent.
//!
//! In CoCoA+ (Ma and others, 2015, "Adding vs. averaging in distributed primal-dual optimization"), each of
//! `K` workers multiplies its own updates by `K`, which makes it safe to add them all up. Such short local
//! steps cost passes: 29 on 8 threads, where one thread needs 9.
//!
//! Here a worker multiplies by only `K * s`, with `s` at most 1. In return, just the share `s` of the summed
//! update `u` is applied at once. The rest is *pending*, and each round applies the share `s` of that too:
//!
//! ```text
//! pending += (1 - s) * u
//! shared  += s * u + s * pending
//! pending -= s * pending
//! ```
//!
//! This acts as a proximal term on every weight, whose centre moves each round.

use rayon::prelude::*;

use super::sweep::{Real, SlotStep, Worker};

/// The weights that one task synchronizes. Their sums fit in the first-level cache.
const STRIPE: usize = 4096;

pub struct Consensus<R> {
    /// The raw weights with which every worker began the round. A single worker needs none.
    shared: Vec<R>,
    /// The raw weights that the dual variables imply, less `shared`.
    pending: Vec<R>,
    /// `s`.
    applied_share: f64,
}

impl<R: Real> Consensus<R> {
    pub fn new(raw: &[R], workers: usize, rounds_per_pass: usize) -> Self {
        // Applying less of each update allows longer local steps, but leaves more pending after a pass.
        // The square root balances the two.
        let step_scale = ((workers * (rounds_per_pass + 1)) as f64 / 2.0).sqrt().min(workers as f64);
        let shared = if workers > 1 { raw.to_vec() } else { Vec::new() };
        Self { pending: vec![R::default(); shared.len()], shared, applied_share: step_scale.recip() }
    }

    /// `K * s`.
    pub fn local_scale(&self, workers: usize) -> f64 {
        workers as f64 * self.applied_share
    }

    /// Moves one weight in every worker, between rounds.
    pub fn shift(&mut self, workers: &mut [Worker<R>], slot: usize, change: R) {
        workers.iter_mut().for_each(|worker| worker.raw[slot] += change);
        self.shared.get_mut(slot).into_iter().for_each(|shared| *shared += change);
    }

    /// A bound on what the pending updates add to the duality gap, in units of summed loss.
    pub fn pending_gap(&self, slots: &[SlotStep]) -> f64 {
        let movable = self.pending.par_iter().zip(slots).filter(|(_, slot)| slot.step > 0.0);
        movable.map(|(&pending, slot)| pending.into().powi(2) / (2.0 * slot.step)).sum()
    }

    pub fn synchronize(&mut self, workers: &mut [Worker<R>]) {
        let (local_scale, applied_share) = (self.local_scale(workers.len()), self.applied_share);
        let mut stripes: Vec<_> = (self.shared.chunks_mut(STRIPE).zip(self.pending.chunks_mut(STRIPE)))
            .map(|(shared, pending)| (shared, pending, Vec::new()))
            .collect();
        for worker in workers {
            stripes
                .iter_mut()
                .zip(worker.raw.chunks_mut(STRIPE))
                .for_each(|(stripe, copy)| stripe.2.push(copy));
        }
        stripes.into_par_iter().for_each(|(shared, pending, copies)| {
            let mut updates = [0.0; STRIPE];
            for copy in &copies {
                for ((sum, &raw), &shared) in updates.iter_mut().zip(&**copy).zip(&*shared) {
                    *sum += raw.into() - shared.into();
                }
            }
            for ((shared, pending), sum) in shared.iter_mut().zip(pending).zip(updates) {
                let (before, update) = ((*shared).into(), sum / local_scale);
                let implied = before + (*pending).into() + update;
                let averaged = before + applied_share * update;
                *shared = R::narrow(averaged + applied_share * (implied - averaged));
                *pending = R::narrow(implied - (*shared).into());
            }
            copies.into_iter().for_each(|copy| copy.copy_from_slice(shared));
        });
    }
}
