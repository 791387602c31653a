//! Brings the lanes' copies of the weights together after each round of dual ascent.
//!
//! Plain averaging is safe only if each lane acts as if all the others made its moves too, and such
//! timid steps cost passes: 29 on 8 lanes where one needs 9. So the weights take only a share of a
//! round's moves at once, and are *owed* the rest, which later rounds pay off. This is a tether on
//! every weight that moves each round, and it lets a lane be bolder by the inverse of that share.

use rayon::prelude::*;

use super::sweep::{Lane, Real, Slot};

const STRIPE: usize = 4096;

pub struct Consensus<R> {
    /// The raw weights with which every lane began the round. A single lane needs none.
    agreed: Vec<R>,
    /// What the residuals imply beyond those.
    owed: Vec<R>,
    /// The share of what is owed that each round pays.
    instalment: f64,
}

impl<R: Real> Consensus<R> {
    pub fn new(raw: &[R], lanes: usize, rounds_per_pass: usize) -> Self {
        // A smaller share allows bolder steps, but leaves more unpaid at the end of a pass.
        let boldness = ((lanes * (rounds_per_pass + 1)) as f64 / 2.0).sqrt().min(lanes as f64);
        let agreed = if lanes > 1 { raw.to_vec() } else { Vec::new() };
        Self { owed: vec![R::default(); agreed.len()], agreed, instalment: boldness.recip() }
    }

    /// How many times over each of `lanes` must count its own moves.
    pub fn caution(&self, lanes: usize) -> f64 {
        lanes as f64 * self.instalment
    }

    /// Moves one weight in every lane, between rounds.
    pub fn shift(&mut self, lanes: &mut [Lane<R>], slot: usize, change: R) {
        lanes.iter_mut().for_each(|lane| lane.raw[slot] += change);
        self.agreed.get_mut(slot).into_iter().for_each(|agreed| *agreed += change);
    }

    /// A bound on what the unpaid moves add to the duality gap, in units of summed loss.
    pub fn debt(&self, slots: &[Slot]) -> f64 {
        let movable = self.owed.par_iter().zip(slots).filter(|(_, slot)| slot.step > 0.0);
        movable.map(|(&owed, slot)| owed.into().powi(2) / (2.0 * slot.step)).sum()
    }

    pub fn reach(&mut self, lanes: &mut [Lane<R>]) {
        let (caution, instalment) = (self.caution(lanes.len()), self.instalment);
        let mut stripes: Vec<_> = (self.agreed.chunks_mut(STRIPE).zip(self.owed.chunks_mut(STRIPE)))
            .map(|(agreed, owed)| (agreed, owed, Vec::new()))
            .collect();
        for lane in lanes {
            stripes
                .iter_mut()
                .zip(lane.raw.chunks_mut(STRIPE))
                .for_each(|(stripe, copy)| stripe.2.push(copy));
        }
        stripes.into_par_iter().for_each(|(agreed, owed, copies)| {
            let mut moves = [0.0; STRIPE];
            for copy in &copies {
                for ((sum, &raw), &agreed) in moves.iter_mut().zip(&**copy).zip(&*agreed) {
                    *sum += raw.into() - agreed.into();
                }
            }
            for ((agreed, owed), sum) in agreed.iter_mut().zip(owed).zip(moves) {
                let (before, moved) = ((*agreed).into(), sum / caution);
                let implied = before + (*owed).into() + moved;
                let averaged = before + instalment * moved;
                *agreed = R::narrow(averaged + instalment * (implied - averaged));
                *owed = R::narrow(implied - (*agreed).into());
            }
            copies.into_iter().for_each(|copy| copy.copy_from_slice(agreed));
        });
    }
}
