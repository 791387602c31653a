//! The options of ALS, its iterations, and the choice of its penalty.

use rayon::prelude::*;
use serde::Serialize;

use super::equations::Line;
use super::matrix::{Chunk, Entry, Grouping, group, other_of, rating_of, split_held_out};
use super::model::{Recommender, Side};
use super::ratings::Ratings;
use super::step::{Factors, Problem, bytes_per_thread, step};
use crate::learner::History;
use crate::random::Random;
use crate::{Error, Lease, Result, Solution};

pub const MAX_RANK: usize = 1000;
/// For ratings too few to hold some out. It is Spark's default.
const USUAL_L2: f64 = 0.1;
/// The pairs with no event already pull every score toward 0, so less is needed than for ratings.
const IMPLICIT_L2: f64 = 0.05;
const HELD_OUT_SHARE: f64 = 0.1;
const HELD_OUT_RATINGS: std::ops::RangeInclusive<f64> = 50.0..=50_000.0;
/// The first penalty that is tried, as a share of the ratings' deviation. It leaves only the strongest factors.
const FIRST_L2: f64 = 0.3;
/// Each penalty that is tried is this share of the one before.
const L2_RATIO: f64 = 0.7;
const MAX_TRIALS: usize = 16;
/// Each trial starts from the last one's factors, so it needs few iterations.
const TRIAL_ITERATIONS: usize = 4;
/// Trials go on while the held-out error is within this share of the best, since a factor takes time to grow.
const TRIAL_SLACK: f64 = 0.005;
/// Before a trial, this share of the first random factors is added, which revives those that a penalty removed.
const REVIVAL: f64 = 0.03;

#[derive(Clone, Serialize)]
pub struct Als {
    pub rank: usize,
    /// `None` chooses it.
    pub l2: Option<f64>,
    pub implicit: bool,
    pub alpha: f64,
    pub nonnegative: bool,
    /// It must be false for implicit feedback.
    pub biases: bool,
    pub bias_l2: f64,
    pub max_iter: usize,
    pub seed: u64,
}

/// A fit in progress. Each pair is of the users and the items.
struct Fit {
    problem: Problem,
    chunks: [Vec<Chunk>; 2],
    factors: [Factors; 2],
    random: Random,
    lease: Lease,
}

impl Als {
    /// Fits at least one rating. Gives the penalty that was used, too.
    pub fn fit(&self, mut ratings: Ratings) -> Result<(Solution<Recommender>, f64)> {
        let (ids, count) = (ratings.ids.each_ref().map(|ids| ids.len()), ratings.count);
        let held_out = (HELD_OUT_SHARE * count as f64).min(*HELD_OUT_RATINGS.end());
        let chooses_l2 = self.l2.is_none() && !self.implicit && HELD_OUT_RATINGS.contains(&held_out);
        // The factors and their best copy, and then the model and its stored copy, which list each user's items.
        let per_id = 2 * Factors::width(self.rank) * size_of::<Line>() + 8 * (self.rank + 1) + 32;
        let bytes = per_id * (ids[0] + ids[1])
            + 8 * count
            + bytes_per_thread(self.rank) * rayon::current_num_threads();
        ratings.make_room(bytes + 2 * count)?;
        let lease = Lease::essential(ratings.host(), "the factors", bytes)
            .map_err(|error| error.shrunk_by("lower rank, or leave out rare users and items"))?;
        ratings.sort_ids()?;
        let held_out_share = if chooses_l2 { held_out / count as f64 } else { 0.0 };
        let grouping = Grouping { adds_repeats: self.implicit, held_out_share, seed: self.seed };
        let chunks = [group(&ratings, 0, grouping)?, group(&ratings, 1, grouping)?];
        ratings.clear();

        let [sum, pairs] = total(&chunks[0], |_, entries| {
            [entries.iter().map(|&entry| f64::from(rating_of(entry))).sum(), entries.len() as f64]
        })?;
        if self.implicit && sum == 0.0 {
            return Err(Error::Refused(
                "every rating is 0, but implicit feedback needs some above 0; pass a count, or 1 for each event"
                    .to_owned(),
            ));
        }
        let mean = sum / pairs;
        let [squares, _] = total(&chunks[0], |_, entries| {
            [entries.iter().map(|&entry| (f64::from(rating_of(entry)) - mean).powi(2)).sum(), 0.0]
        })?;
        let deviation = if squares > 0.0 { (squares / pairs).sqrt() } else { mean.abs() };
        let problem = Problem {
            rank: self.rank,
            l2: self.l2.unwrap_or(if self.implicit { IMPLICIT_L2 } else { USUAL_L2 }),
            bias_l2: self.biases.then_some(self.bias_l2),
            mean: if self.biases { mean } else { 0.0 },
            alpha: self.implicit.then_some(self.alpha as f32),
            nonnegative: self.nonnegative,
            skips_held_out: false,
        };
        let factors = ids.map(|ids| Factors::zeros(ids, self.rank));
        let mut fit = Fit { problem, chunks, factors, random: Random::new(self.seed), lease };
        fit.add_noise(if self.implicit { 1.0 } else { deviation.sqrt() });
        if chooses_l2 {
            fit.choose_l2(deviation)?;
        }
        let mut losses = Vec::new();
        for iteration in 1..=self.max_iter {
            losses.push(fit.iterate()? / pairs);
            fit.lease.host().report(iteration, losses[iteration - 1]);
        }
        let model = fit.model(ratings)?.filter(|_| losses.iter().all(|loss| loss.is_finite()));
        let model = model.ok_or_else(|| {
            Error::Refused("the fit overflowed; scale the ratings down, or raise l2".to_owned())
        })?;
        let history = History { iterations: losses.len(), losses, ..History::default() };
        Ok((Solution { model, history, converged: None }, fit.problem.l2))
    }
}

impl Fit {
    /// Adds a random vector of about this norm to each user's factors.
    fn add_noise(&mut self, norm: f64) {
        let (Problem { rank, nonnegative, .. }, users) = (self.problem, &mut self.factors[0]);
        let scale = norm * (3.0 / rank as f64).sqrt();
        for user in users.lines.chunks_exact_mut(users.width) {
            for factor in &mut user.as_flattened_mut()[..rank] {
                *factor +=
                    (scale * if nonnegative { self.random.unit() } else { self.random.signed() }) as f32;
            }
        }
    }

    /// Solves for the items and then for the users, and gives the objective.
    fn iterate(&mut self) -> Result<f64> {
        let [users, items] = &mut self.factors;
        let of_items = step(&self.problem, &self.chunks[1], items, users, &self.lease)?;
        let of_users = step(&self.problem, &self.chunks[0], users, items, &self.lease)?;
        let objective = of_users.objective + of_items.penalty;
        Ok(if objective < 0.0 { 0.0 } else { objective })
    }

    /// Lowers the penalty step by step, and keeps the one with the least error on the held-out ratings.
    fn choose_l2(&mut self, deviation: f64) -> Result<()> {
        self.problem = Problem { l2: FIRST_L2 * deviation, skips_held_out: true, ..self.problem };
        let mut best = (f64::INFINITY, self.problem.l2, self.factors[0].clone());
        for _ in 0..MAX_TRIALS {
            for _ in 0..TRIAL_ITERATIONS {
                self.iterate()?;
            }
            let error = self.held_out_error()?;
            self.lease.host().report(0, error);
            if error < best.0 {
                (best.0, best.1) = (error, self.problem.l2);
                best.2.lines.copy_from_slice(&self.factors[0].lines);
            } else if error > (1.0 + TRIAL_SLACK) * best.0 {
                break;
            }
            self.problem.l2 *= L2_RATIO;
            self.add_noise(REVIVAL * deviation.sqrt());
        }
        self.problem = Problem { l2: best.1, skips_held_out: false, ..self.problem };
        self.factors[0] = best.2;
        Ok(())
    }

    /// The mean squared error of the held-out ratings whose user and item have others.
    fn held_out_error(&self) -> Result<f64> {
        let (Problem { rank, mean, .. }, [users, items]) = (self.problem, &self.factors);
        let [squares, count] = total(&self.chunks[0], |user, entries| {
            let ((trained, held_out), user, mut sums) = (split_held_out(entries), users.of(user), [0.0; 2]);
            for &entry in held_out.iter().filter(|_| !trained.is_empty()) {
                let item = items.of(other_of(entry));
                if item.iter().any(|&factor| factor != 0.0) {
                    let product: f32 = user[..rank].iter().zip(item).map(|(x, y)| x * y).sum();
                    let error = f64::from(rating_of(entry) - product - user[rank] - item[rank]) - mean;
                    sums = [sums[0] + error * error, sums[1] + 1.0];
                }
            }
            sums
        })?;
        Ok(squares / count)
    }

    fn model(&self, ratings: Ratings) -> Result<Option<Recommender>> {
        let (mut seen_ends, mut seen, mut buffer) =
            (Vec::new(), Vec::with_capacity(ratings.count), Vec::new());
        let mut items = Vec::new();
        for chunk in &self.chunks[0] {
            for entries in chunk.rows(&mut buffer)? {
                let counts = |entry: &&Entry| self.problem.alpha.is_none() || rating_of(**entry) > 0.0;
                items.clear();
                items.extend(entries.iter().filter(counts).map(|&entry| other_of(entry) as u32));
                items.sort_unstable();
                items.dedup();
                seen.extend_from_slice(&items);
                seen_ends.push(seen.len() as u64);
            }
        }
        let (rank, mut factors) = (self.problem.rank, self.factors.iter());
        let [users, items] = ratings.ids.map(|ids| {
            let mut numbers = Vec::with_capacity(ids.len() * (rank + 1));
            if let Some(factors) = factors.next() {
                (0..ids.len()).for_each(|id| numbers.extend_from_slice(&factors.of(id)[..=rank]));
            }
            Side { ids, numbers }
        });
        Ok(Recommender::new(rank, self.problem.mean, users, items, seen_ends, seen))
    }
}

/// The sums of two numbers that `terms` gives for each id and its entries.
fn total(chunks: &[Chunk], terms: impl Fn(usize, &[Entry]) -> [f64; 2] + Sync) -> Result<[f64; 2]> {
    let add = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1] + b[1]];
    let parts = chunks.par_iter().map_init(Vec::new, |buffer, chunk| {
        Ok(chunk
            .ids
            .clone()
            .zip(chunk.rows(buffer)?)
            .map(|(id, entries)| terms(id, entries))
            .fold([0.0; 2], add))
    });
    Ok(parts.collect::<Result<Vec<_>>>()?.into_iter().fold([0.0; 2], add))
}
