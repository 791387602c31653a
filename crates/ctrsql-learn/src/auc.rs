//! The exact area under the ROC curve, and the scores in descending order for the other ranking metrics.
//!
//! The area is the weighted Mann-Whitney statistic (Hanley and McNeil, 1982). Over clicks `i` and
//! non-clicks `j`, with scores `s` and weights `w`,
//!
//! ```text
//! AUC = Σᵢ Σⱼ wᵢ wⱼ ([sᵢ > sⱼ] + ½ [sᵢ = sⱼ]) / (Σᵢ wᵢ · Σⱼ wⱼ)
//! ```
//!
//! Each class's scores are kept as sorted runs, which spill to disk. The sum is a merge of each run
//! of clicks with each run of non-clicks.

use std::sync::Arc;

use rayon::prelude::*;

use super::host::{Host, Lease, Need, RESERVATION_STEP, Result};
use super::spill::SpillFile;
use super::stats::level::{KeyType, Reader, float_key, merge};
use super::stats::sorted_runs::{BLOCK_BYTES, Entry, MAX_RUN_BYTES, Run, SortedRuns};
use super::stats::{WeightPair, check_total, reserve_or_refuse};

/// A state below this size is cheap enough to send between processes as it is.
const SMALL_STATE_BYTES: usize = 1 << 14;

/// The scores of one class. A row of weight 1 takes half the memory of another.
#[derive(Default)]
struct Class {
    unweighted: SortedRuns<u64>,
    weighted: SortedRuns<[u64; 2]>,
    weight: f64,
}

impl Class {
    #[inline]
    fn push(&mut self, key: u64, weight: f64) {
        self.weight += weight;
        if weight == 1.0 {
            self.unweighted.unsorted.push(key);
        } else if weight > 0.0 {
            self.weighted.unsorted.push([key, weight.to_bits()]);
        }
    }

    fn unsorted_bytes(&self) -> usize {
        size_of_val(&*self.unweighted.unsorted) + size_of_val(&*self.weighted.unsorted)
    }

    fn sort(&mut self) {
        self.unweighted.sort();
        self.weighted.sort();
    }
}

/// The labelled scores of some rows.
pub struct Auc {
    /// The rows without a click, then those with one.
    classes: [Class; 2],
    sorted_bytes: usize,
    spill: Option<Arc<SpillFile>>,
    lease: Lease,
}

impl Auc {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { classes: Default::default(), sorted_bytes: 0, spill: None, lease: Lease::new(host) }
    }

    /// Adds a row whose label is a rate in [0, 1]. Call [`Self::reserve_or_spill`] after each batch of rows.
    #[inline]
    pub fn push(&mut self, label: f64, score: f64, weight: f64) {
        if (label == 0.0) | (label == 1.0) {
            self.classes[usize::from(label == 1.0)].push(float_key(score), weight);
        } else {
            self.classes[0].push(float_key(score), weight * (1.0 - label));
            self.classes[1].push(float_key(score), weight * label);
        }
    }

    fn unsorted_bytes(&self) -> usize {
        self.classes.iter().map(Class::unsorted_bytes).sum()
    }

    pub fn unreserved_bytes(&self) -> usize {
        (self.sorted_bytes + self.unsorted_bytes()).saturating_sub(self.lease.bytes())
    }

    /// Reserves the memory that the scores now take, or moves them to disk.
    pub fn reserve_or_spill(&mut self) -> Result<()> {
        if self.unsorted_bytes() >= MAX_RUN_BYTES {
            self.sort();
        }
        let unreserved = self.unreserved_bytes();
        if unreserved < RESERVATION_STEP || self.lease.try_grow(unreserved, Need::Spillable) {
            return Ok(());
        }
        // The work grows with the square of the number of runs, so short runs are not spilled.
        if self.lease.bytes() < MAX_RUN_BYTES / 4 && self.lease.try_grow(unreserved, Need::Essential) {
            return Ok(());
        }
        self.move_to_disk()
    }

    fn move_to_disk(&mut self) -> Result<()> {
        let file = match &self.spill {
            Some(file) => file,
            None => self.spill.insert(SpillFile::new()?),
        };
        for class in &mut self.classes {
            class.unweighted.spill(file)?;
            class.weighted.spill(file)?;
        }
        self.sorted_bytes = 0;
        self.lease.shrink(usize::MAX);
        Ok(())
    }

    /// Sorts now what would otherwise be sorted at the end, so that each stream does its own share.
    pub fn sort(&mut self) {
        self.sorted_bytes += self.unsorted_bytes();
        self.classes.iter_mut().for_each(Class::sort);
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        for (ours, theirs) in self.classes.iter_mut().zip(other.classes) {
            ours.unweighted.absorb(theirs.unweighted);
            ours.weighted.absorb(theirs.weighted);
            ours.weight += theirs.weight;
        }
        self.sorted_bytes += other.sorted_bytes;
        self.lease.absorb(other.lease);
        self.reserve_or_spill()
    }

    /// Whether [`Self::save`] would give only a few kilobytes.
    pub fn is_small(&self) -> bool {
        self.spill.is_none() && self.sorted_bytes + self.unsorted_bytes() < SMALL_STATE_BYTES
    }

    /// The scores as words, for [`Self::load`] in another process.
    pub fn save(&self) -> Result<Vec<u64>> {
        let mut words = Vec::new();
        for class in &self.classes {
            let (unweighted, weighted) = (class.unweighted.entries()?, class.weighted.entries()?);
            words.extend([class.weight.to_bits(), unweighted.len() as u64, 2 * weighted.len() as u64]);
            words.extend(unweighted.iter().chain(weighted.as_flattened()));
        }
        Ok(words)
    }

    pub fn load(&mut self, mut words: &[u64]) -> Result<()> {
        for class in &mut self.classes {
            let (unweighted, rest) = words[3..].split_at(words[1] as usize);
            let (weighted, rest) = rest.split_at(words[2] as usize);
            class.weight += f64::from_bits(words[0]);
            class.unweighted.unsorted.extend(unweighted);
            class.weighted.unsorted.extend(weighted.as_chunks::<2>().0);
            words = rest;
        }
        self.reserve_or_spill()
    }

    fn consolidate(&mut self) {
        self.sorted_bytes += self.unsorted_bytes();
        self.classes.par_iter_mut().for_each(|class| {
            class.unweighted.consolidate();
            class.weighted.consolidate();
        });
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        self.lease.host()
    }

    /// The weight of the rows without a click, and of those with one.
    pub fn totals(&self) -> Result<WeightPair> {
        let [others, clicks] = &self.classes;
        check_total(others.weight + clicks.weight)?;
        Ok([others.weight, clicks.weight])
    }

    /// Visits each distinct score from the highest down, with the weight that each class has there.
    pub fn walk(&mut self, mut visit: impl FnMut(f64, WeightPair) -> Result<()>) -> Result<()> {
        self.consolidate();
        if self.spill.is_some() {
            // This leaves room for a block of every run.
            self.move_to_disk()?;
        }
        let mut readers: Vec<Reader> = Vec::new();
        for (side, class) in self.classes.iter().enumerate() {
            readers.extend(class.unweighted.descending(side).chain(class.weighted.descending(side)));
        }
        let mut lease = Lease::new(Arc::clone(self.host()));
        reserve_or_refuse(
            &mut lease,
            readers.len() * BLOCK_BYTES,
            "the scores are too many to merge; use fewer rows",
        )?;
        merge(readers, &lease, &mut |level| visit(KeyType::Double.number(!level.key), level.weights))
    }

    /// `None` unless both classes have weight.
    pub fn area(&mut self) -> Result<Option<f64>> {
        self.consolidate();
        let [others, clicks] = &self.classes;
        if others.weight <= 0.0 || clicks.weight <= 0.0 {
            return Ok(None);
        }
        // Dividing as it goes keeps huge or tiny weights from overflowing the product.
        let total = others.weight;
        let concordant = self.count(&clicks.unweighted, &others.unweighted, total)?
            + self.count(&clicks.unweighted, &others.weighted, total)?
            + self.count(&clicks.weighted, &others.unweighted, total)?
            + self.count(&clicks.weighted, &others.weighted, total)?;
        Ok(Some((concordant / clicks.weight).min(1.0)))
    }

    fn count<A: Entry, B: Entry>(
        &self,
        clicks: &SortedRuns<A>,
        others: &SortedRuns<B>,
        total: f64,
    ) -> Result<f64> {
        let mut concordant = 0.0;
        for run in &clicks.runs {
            let clicks = run.load()?;
            let against = |other: &Run<B>| {
                self.lease.check_cancelled()?;
                Ok(concordant_pairs(&clicks, &other.load()?, total))
            };
            let parts: Result<Vec<f64>> = match self.spill {
                None => others.runs.par_iter().map(against).collect(),
                Some(_) => others.runs.iter().map(against).collect(),
            };
            concordant += parts?.iter().sum::<f64>();
        }
        Ok(concordant)
    }
}

/// The weight of the pairs in which the click scores higher, ties counting half, over `total`.
fn concordant_pairs<A: Entry, B: Entry>(clicks: &[A], others: &[B], total: f64) -> f64 {
    let (mut concordant, mut below, mut next) = (0.0, 0.0, 0);
    for tied_clicks in clicks.chunk_by(|a, b| a.key() == b.key()) {
        let key = tied_clicks[0].key();
        while let Some(other) = others.get(next).filter(|other| other.key() < key) {
            below += other.weight();
            next += 1;
        }
        let tied: f64 =
            others[next..].iter().take_while(|other| other.key() == key).map(|other| other.weight()).sum();
        concordant +=
            tied_clicks.iter().map(|click| click.weight()).sum::<f64>() * ((below + tied / 2.0) / total);
    }
    concordant
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::UnlimitedHost;
    use crate::random::Random;
    use crate::stats::classification::BinaryMetrics;
    use crate::testing::assert_near;

    #[test]
    fn the_area_counts_every_pair_in_memory_and_on_disk() {
        let mut random = Random::new(1);
        let mut row = |_| {
            let label = [0.0, 0.0, 1.0, 0.25][random.below(4)];
            (label, (random.below(20) as f64 + 8.0 * label) / 30.0, [1.0, 1.0, 2.5][random.below(3)])
        };
        let rows: Vec<(f64, f64, f64)> = (0..400).map(&mut row).collect();
        let (mut concordant, mut pairs) = (0.0, 0.0);
        for (a, b) in rows.iter().flat_map(|a| rows.iter().map(move |b| (a, b))) {
            let weight = a.0 * a.2 * (1.0 - b.0) * b.2;
            concordant += weight * (f64::from(a.1 > b.1) + f64::from(a.1 == b.1) / 2.0);
            pairs += weight;
        }
        for spills in [false, true] {
            let mut auc = Auc::new(UnlimitedHost::shared());
            for chunk in rows.chunks(50) {
                let mut part = Auc::new(UnlimitedHost::shared());
                chunk.iter().for_each(|&(label, score, weight)| part.push(label, score, weight));
                part.sort();
                auc.merge(part).unwrap();
                if spills {
                    auc.move_to_disk().unwrap();
                }
            }
            let mut copy = Auc::new(UnlimitedHost::shared());
            copy.load(&auc.save().unwrap()).unwrap();
            let metrics = BinaryMetrics::of(&mut auc, 0.5).unwrap().unwrap();
            for area in [auc.area().unwrap(), copy.area().unwrap(), metrics.auc] {
                assert_near(area.unwrap(), concordant / pairs, 1e-12);
            }
        }
    }
}
