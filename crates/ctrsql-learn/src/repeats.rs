//! Tells copies of a row from independent rows that happen to have the same features.
//!
//! A log that was loaded twice, oversampled, or multiplied by a join has *copies*. If one is held out
//! while another is trained on, the holdout rewards memorising. A log with few distinct feature rows
//! repeats too, but each of its rows is an observation of its own, and future rows will repeat
//! likewise; those must be free to fall on both sides.
//!
//! Rows with the same features form a *group*. Two things tell the cases apart:
//!
//! - Copies of a whole log or class make every group's count a multiple of one factor.
//! - Copies share their label, whereas independent rows often disagree.

use foldhash::HashMap;

use crate::Result;
use crate::random::unit;
use crate::rows::{Row, RowStore};

/// About this many rows are examined, in whole groups. It bounds the memory at a few megabytes.
const SAMPLE_ROWS: f64 = 65_536.0;
/// The counts of this many groups are all even by chance once in 65,536 times.
const MIN_GROUPS_FOR_FACTOR: usize = 16;
/// A share of fewer groups than this is not trusted.
const MIN_GROUPS_FOR_SHARE: f64 = 10.0;
/// Where fewer of a class's groups repeat, they cannot sway a holdout.
const NEGLIGIBLE_SHARE: f64 = 0.01;
/// The labels of independent rows with the same features correlate by the share of the variance that the
/// features explain. On click logs that is about 0.1, so more than this is put down to copies.
const MAX_INDEPENDENT_CORRELATION: f64 = 0.3;
/// A count of groups must pass its limit by this many standard errors.
const STANDARD_ERRORS: f64 = 2.0;
/// Real signal makes labels disagree less often than at random, but not this much less.
const LEAST_DISAGREEMENT: f64 = 0.1;
/// With about one feature a row, a held-out group shares nothing with the rest, and so tests nothing.
const MIN_ENTRIES_PER_ROW: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeats {
    /// Each row is an observation of its own.
    Independent,
    /// Each observation was copied this many times: those with the label 0, and the others.
    Multiples([u64; 2]),
    /// Rows with the same features are mostly copies of one observation.
    Copies,
}

/// The index into [`Repeats::Multiples`].
pub fn class_of(row: &Row) -> usize {
    usize::from(row.label != 0.0)
}

#[derive(Clone, Copy)]
struct Group {
    /// By class.
    rows: [u64; 2],
    /// The same, with a whole weight counted as that many rows.
    weighted_rows: [f64; 2],
    /// `None` where the rows disagree.
    label: Option<f64>,
}

impl Group {
    fn of(row: &Row, is_rolled_up: bool) -> Self {
        let is_rate = is_rolled_up && row.label.fract() != 0.0;
        let mut group =
            Self { rows: [0; 2], weighted_rows: [0.0; 2], label: (!is_rate).then_some(row.label) };
        group.rows[class_of(row)] = 1;
        group.weighted_rows[class_of(row)] = if row.weight.fract() == 0.0 { row.weight } else { 1.0 };
        group
    }

    fn add_to(self, groups: &mut HashMap<u64, Self>, hash: u64) {
        let merge = |group: &mut Self| {
            for class in 0..2 {
                group.rows[class] += self.rows[class];
                group.weighted_rows[class] += self.weighted_rows[class];
            }
            group.label = group.label.filter(|_| group.label == self.label);
        };
        groups.entry(hash).and_modify(merge).or_insert(self);
    }
}

impl Repeats {
    /// The answer depends on the rows' content alone, and not on their order.
    pub fn detect(
        rows: &RowStore,
        is_rolled_up: bool,
        feature_hash: impl Fn(&Row) -> u64 + Sync,
    ) -> Result<Self> {
        let totals = rows.totals();
        let share = (SAMPLE_ROWS / totals.rows as f64).min(1.0);
        let visit = |groups: &mut HashMap<u64, Group>, _, row: Row| {
            let hash = feature_hash(&row);
            if unit(hash) < share {
                Group::of(&row, is_rolled_up).add_to(groups, hash);
            }
        };
        let groups = rows.fold(HashMap::default, visit, |groups, part| {
            part.into_iter().for_each(|(hash, group)| group.add_to(groups, hash))
        })?;
        let groups: Vec<Group> = groups.into_values().collect();
        let sample = Sample {
            mixed: groups.iter().filter(|group| group.label.is_none()).count(),
            has_several_features: totals.entries as f64 >= MIN_ENTRIES_PER_ROW * totals.rows as f64,
            groups,
            share,
            is_rolled_up,
        };
        Ok(sample.verdict())
    }
}

struct Sample {
    groups: Vec<Group>,
    /// Of all the groups.
    share: f64,
    /// How many have more than one label.
    mixed: usize,
    has_several_features: bool,
    is_rolled_up: bool,
}

impl Sample {
    fn verdict(&self) -> Repeats {
        let can_group = self.has_several_features && !self.has_few_distinct_rows();
        if can_group && self.mixed == 0 {
            let repeats = |class: usize| {
                let repeated = self.of_class(class).filter(|group| self.size(group, class) >= 2.0).count();
                repeated as f64 > NEGLIGIBLE_SHARE * self.of_class(class).count() as f64
            };
            return if repeats(0) || repeats(1) { Repeats::Copies } else { Repeats::Independent };
        }
        let factors = [0, 1].map(|class| self.common_factor(class));
        if can_group && (self.rare_class_is_unanimous(factors) || self.labels_rarely_disagree(factors)) {
            Repeats::Copies
        } else if factors != [1, 1] && (self.has_several_features || self.mixed > 0) {
            Repeats::Multiples(factors)
        } else {
            Repeats::Independent
        }
    }

    fn of_class(&self, class: usize) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.rows[class] > 0)
    }

    /// A group's rows of one class. Weights count where they would be split, or stand for copies alone.
    fn size(&self, group: &Group, class: usize) -> f64 {
        if self.is_rolled_up || self.mixed == 0 {
            group.weighted_rows[class]
        } else {
            group.rows[class] as f64
        }
    }

    /// 50 rows that each occur 400 times are far likelier 50 real cells than a log loaded 400 times.
    /// The line between the two is drawn at the square root of the number of groups.
    fn is_plausible_factor(&self, factor: f64, groups: usize) -> bool {
        factor * factor <= groups as f64 / self.share
    }

    fn has_few_distinct_rows(&self) -> bool {
        (0..2).all(|class| {
            let size: f64 = self.of_class(class).map(|group| self.size(group, class)).sum();
            let groups = self.of_class(class).count();
            groups == 0 || !self.is_plausible_factor(size / groups as f64, self.groups.len())
        })
    }

    fn common_factor(&self, class: usize) -> u64 {
        let factor = self.of_class(class).map(|group| group.rows[class]).fold(0, greatest_common_divisor);
        let groups = self.of_class(class).count();
        if groups >= MIN_GROUPS_FOR_FACTOR && self.is_plausible_factor(factor as f64, groups) {
            factor
        } else {
            1
        }
    }

    /// Whether the repeated groups of the rarer class lack the other class too often.
    ///
    /// Large groups gather independent rows even in a log with copies, and would hide them. So the test is
    /// made on the groups up to each size in turn.
    fn rare_class_is_unanimous(&self, factors: [u64; 2]) -> bool {
        let counts = [0, 1].map(|class| self.of_class(class).count());
        let rare = usize::from(counts[0] == 0 || (counts[1] > 0 && counts[1] <= counts[0]));
        let rate = (counts[rare] as f64 / (counts[0] + counts[1]) as f64).min(0.5);
        // Given one row of the class, a second is with the probability `again`. Of the pairs that have
        // the class, the share `limit` then has nothing else. For larger groups it is less.
        let again = rate + MAX_INDEPENDENT_CORRELATION * (1.0 - rate);
        let limit = again / (2.0 - again);
        let size =
            |group: &Group| (0..2).map(|class| self.size(group, class) / factors[class] as f64).sum::<f64>();
        let mut repeated: Vec<(f64, bool)> =
            self.of_class(rare).map(|group| (size(group), group.label.is_some())).collect();
        repeated.retain(|(size, _)| *size >= 2.0);
        repeated.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut count, mut unanimous) = (0.0, 0.0);
        repeated.chunk_by(|a, b| a.0 == b.0).any(|same_size| {
            count += same_size.len() as f64;
            unanimous += same_size.iter().filter(|(_, is_unanimous)| *is_unanimous).count() as f64;
            let standard_error = (count * limit * (1.0 - limit)).sqrt();
            count >= MIN_GROUPS_FOR_SHARE && unanimous > limit * count + STANDARD_ERRORS * standard_error
        })
    }

    /// Whether far fewer groups have both classes than if labels were drawn independently.
    fn labels_rarely_disagree(&self, factors: [u64; 2]) -> bool {
        let rows = |group: &Group, class: usize| (group.rows[class] / factors[class]) as f64;
        let [zeros, others] =
            [0, 1].map(|class| self.groups.iter().map(|group| rows(group, class)).sum::<f64>());
        let rate = others / (zeros + others);
        let chance_of_both = |group: &Group| {
            let size = rows(group, 0) + rows(group, 1);
            1.0 - rate.powf(size) - (1.0 - rate).powf(size)
        };
        let expected: f64 = self.groups.iter().map(chance_of_both).sum();
        expected >= MIN_GROUPS_FOR_SHARE && (self.mixed as f64) < LEAST_DISAGREEMENT * expected
    }
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::UnlimitedHost;
    use crate::order::feature_hash;
    use crate::random::Random;

    /// A log of 20,000 independent impressions over `cells` skewed cells, each written `copies` times.
    fn verdict(seed: u64, cells: f64, rate: f64, copies: fn(bool, &mut Random) -> usize) -> Repeats {
        let (mut rows, mut random) = (RowStore::new(UnlimitedHost::shared()), Random::new(seed));
        for _ in 0..20_000 {
            let cell = cells.powf(random.unit()) as u32;
            let is_click = random.unit() < rate * (0.25 + 0.5 * f64::from(cell % 4));
            let row = Row { indices: &[cell % 4, 4 + cell], ..Row::bare(is_click.into(), 1.0) };
            (0..copies(is_click, &mut random)).for_each(|_| rows.push(row).unwrap());
        }
        rows.seal();
        Repeats::detect(&rows, false, |row| feature_hash(row, 0)).unwrap()
    }

    #[test]
    fn independent_rows_are_not_taken_for_copies() {
        for (seed, cells) in (0..).zip([5.0, 100.0, 3e3, 1e5, 1e8]) {
            for rate in [0.002, 0.02, 0.2, 0.5] {
                assert_eq!(
                    verdict(seed, cells, rate, |_, _| 1),
                    Repeats::Independent,
                    "{cells} cells at {rate}"
                );
            }
        }
    }

    #[test]
    fn copies_are_found_among_honest_repeats() {
        for (seed, cells) in (0..).zip([1e5, 1e8]) {
            for rate in [0.02, 0.2] {
                let verdict = |copies| verdict(seed, cells, rate, copies);
                assert_eq!(verdict(|_, _| 2), Repeats::Multiples([2, 2]));
                assert_eq!(verdict(|is_click, _| if is_click { 5 } else { 1 }), Repeats::Multiples([1, 5]));
                assert_eq!(verdict(|_, random| 1 + random.below(4)), Repeats::Copies);
                assert_eq!(
                    verdict(|is_click, random| 1 + usize::from(is_click) * random.below(4)),
                    Repeats::Copies
                );
            }
        }
    }
}
