//! A fitted ALS model: one user's score for one item, and a user's best items.

use std::sync::OnceLock;

use multiversion::multiversion;

use super::equations::{LINE, Line};
use super::ids::Ids;

/// The lines of items that are scored together, so that their additions overlap.
const LINES: usize = 4;
const GROUP_ITEMS: usize = LINES * LINE;

/// The users, or the items.
pub struct Side {
    pub ids: Ids,
    /// For each id in turn, its factors and then its bias.
    pub numbers: Vec<f32>,
}

pub struct Recommender {
    pub rank: usize,
    pub mean: f64,
    pub users: Side,
    pub items: Side,
    /// Where each user's part of `seen` ends.
    pub seen_ends: Vec<u64>,
    /// For each user in turn, the numbers of the items that the user rated, rising.
    pub seen: Vec<u32>,
    /// For each group of items, each of their factors and then their biases.
    groups: OnceLock<Vec<[f32; GROUP_ITEMS]>>,
}

impl Recommender {
    /// `None` if a number is not finite, or the parts do not fit together.
    pub fn new(
        rank: usize,
        mean: f64,
        users: Side,
        items: Side,
        seen_ends: Vec<u64>,
        seen: Vec<u32>,
    ) -> Option<Self> {
        // The sum of a thousand products of such numbers is finite.
        const LARGEST: f32 = 1e17;
        let is_sound = |side: &Side| {
            side.numbers.len() == side.ids.len() * (rank + 1)
                && side.numbers.iter().all(|number| number.abs() < LARGEST)
        };
        let is_sound = rank <= super::MAX_RANK
            && mean.is_finite()
            && is_sound(&users)
            && is_sound(&items)
            && seen_ends.len() == users.ids.len()
            && seen_ends.is_sorted()
            && seen_ends.last() == Some(&(seen.len() as u64));
        is_sound.then(|| Self { rank, mean, users, items, seen_ends, seen, groups: OnceLock::new() })
    }

    /// The factors of one of a side's ids, and its bias.
    #[inline]
    pub fn factors<'a>(&self, side: &'a Side, number: usize) -> (&'a [f32], f32) {
        let numbers = &side.numbers[number * (self.rank + 1)..][..=self.rank];
        (&numbers[..self.rank], numbers[self.rank])
    }

    #[inline]
    pub fn predict(&self, user: usize, item: usize) -> f64 {
        let ((x, user_bias), (y, item_bias)) =
            (self.factors(&self.users, user), self.factors(&self.items, item));
        let product = x.iter().zip(y).fold(item_bias, |sum, (x, y)| sum + x * y);
        self.mean + f64::from(user_bias) + f64::from(product)
    }

    /// The user's `k` best items and their scores, best first. A tie goes to the lower number.
    pub fn recommend(&self, user: usize, k: usize, excludes_seen: bool) -> Vec<(u32, f64)> {
        let start = user.checked_sub(1).map_or(0, |before| self.seen_ends[before]);
        let seen =
            if excludes_seen { &self.seen[start as usize..self.seen_ends[user] as usize] } else { &[] };
        let (factors, bias) = self.factors(&self.users, user);
        let best = best_items(self.groups.get_or_init(|| self.group_items()), factors, seen, k);
        best.into_iter().map(|(score, item)| (item, self.mean + f64::from(bias) + f64::from(score))).collect()
    }

    fn group_items(&self) -> Vec<[f32; GROUP_ITEMS]> {
        let mut groups = Vec::new();
        for items in self.items.numbers.chunks(GROUP_ITEMS * (self.rank + 1)) {
            groups.extend((0..=self.rank).map(|number| {
                // The items that fill up the last group can never be chosen.
                let filler = if number == self.rank { f32::NEG_INFINITY } else { 0.0 };
                std::array::from_fn(|item| *items.get(item * (self.rank + 1) + number).unwrap_or(&filler))
            }));
        }
        groups
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn best_items(groups: &[[f32; GROUP_ITEMS]], user: &[f32], seen: &[u32], k: usize) -> Vec<(f32, u32)> {
    let order = |a: &(f32, u32), b: &(f32, u32)| (b.0 + 0.0).total_cmp(&(a.0 + 0.0)).then(a.1.cmp(&b.1));
    // Candidates gather until there are `2 k`; then the worse half goes, and the last one kept is the one to beat.
    let (mut best, mut least) = (Vec::new(), f32::NEG_INFINITY);
    for (group, numbers) in groups.chunks_exact(user.len() + 1).enumerate() {
        let mut scores = numbers[user.len()];
        for (&factor, items) in user.iter().zip(numbers) {
            for item in 0..GROUP_ITEMS {
                scores[item] += factor * items[item];
            }
        }
        let lines: &[Line] = scores.as_chunks().0;
        for (line, scores) in lines.iter().enumerate() {
            if !scores.iter().fold(false, |any, &score| any | (score > least)) {
                continue;
            }
            for (item, &score) in ((group * GROUP_ITEMS + line * LINE) as u32..).zip(scores) {
                if score > least && seen.binary_search(&item).is_err() {
                    best.push((score, item));
                }
            }
            if best.len() >= 2 * k {
                least = best.select_nth_unstable_by(k - 1, order).1.0;
                best.truncate(k);
            }
        }
    }
    best.sort_unstable_by(order);
    best.truncate(k);
    best
}
