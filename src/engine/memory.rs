//! The memory limit: its default, and the pool that enforces it.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicUsize, Ordering};

use ctrsql_learn::RESERVATION_STEP;
use datafusion::common::{Result, human_readable_size, resources_datafusion_err};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

pub const MIN_MEMORY_LIMIT: usize = 1 << 20;
/// A few batches of ordinary rows: what an operator needs to make progress, and what a merge needs for each file.
const WORKING_BYTES: usize = 8 << 20;
/// Of the machine's memory. The process may then exceed the limit by half, and still fit.
const DEFAULT_PERCENT: u64 = 60;
/// One in this many bytes of the limit is divided among the partitions, and granted even when the pool is full.
const GUARANTEED_DIVISOR: usize = 8;
/// A merge needs two files, and more than 32 saves few passes.
const MERGE_FAN_IN: RangeInclusive<usize> = 2..=32;

pub fn default_limit() -> usize {
    const ASSUMED_MEMORY: u64 = 4 << 30;
    let ram = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    let system = System::new_with_specifics(ram).ok().filter(|system| system.total_memory() > 0);
    let memory = system.map_or(ASSUMED_MEMORY, |system| {
        let container = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
        system.total_memory().min(container)
    });
    usize::try_from(memory / 100 * DEFAULT_PERCENT).unwrap_or(usize::MAX / 2).max(MIN_MEMORY_LIMIT)
}

/// A greedy pool with headroom. Spilling takes memory too, so a sort that has filled DataFusion's own pool fails
/// when it tries to spill.
///
/// | request | granted while the pool is under |
/// | --- | --- |
/// | from an operator that can spill | 3/4 of the limit |
/// | from one that cannot | the limit |
/// | small, or an operator's first | 5/4 of the limit |
/// | from a merge | 4/3 of the limit |
#[derive(Debug)]
pub struct Pool {
    limit: usize,
    threads: usize,
    used: AtomicUsize,
}

impl Pool {
    pub fn new(limit: usize, threads: usize) -> Self {
        Self { limit, threads, used: AtomicUsize::new(0) }
    }

    /// The bytes that each partition is granted even when the pool is full.
    pub fn guaranteed_bytes(&self) -> usize {
        self.limit / GUARANTEED_DIVISOR / self.threads
    }

    /// Few enough that every partition can merge at once within half of the limit.
    pub fn merge_fan_in(&self) -> usize {
        (self.limit / 2 / self.threads / WORKING_BYTES).clamp(*MERGE_FAN_IN.start(), *MERGE_FAN_IN.end())
    }
}

/// A sort frees its memory by merging, so a merge may exceed the limit the most.
fn is_merge(consumer: &str) -> bool {
    ["ExternalSorterMerge", "SortPreservingMerge", "RepartitionExec[Merge"]
        .iter()
        .any(|name| consumer.starts_with(name))
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "ctrsql"
    }

    fn grow(&self, _: &MemoryReservation, additional: usize) {
        self.used.fetch_add(additional, Ordering::Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, freed: usize) {
        self.used.fetch_sub(freed, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        let wanted = reservation.size().saturating_add(additional);
        let can_spill = reservation.consumer().can_spill();
        // These two may exceed the limit, so that one partition cannot starve another.
        let is_small = wanted <= self.guaranteed_bytes().max(WORKING_BYTES.min(self.limit / 4));
        let has_nothing_to_spill = can_spill && reservation.size() == 0;
        let ceiling = if is_merge(reservation.consumer().name()) {
            self.limit.saturating_add((self.limit / 3).max(WORKING_BYTES))
        } else if !can_spill && wanted <= RESERVATION_STEP {
            // Each partition, and the merge of them all, needs one step before it can begin to spill.
            self.limit.saturating_add(self.limit / 4 + (self.threads + 1) * RESERVATION_STEP)
        } else if is_small || has_nothing_to_spill {
            self.limit.saturating_add(self.limit / 4)
        } else if can_spill {
            self.limit / 4 * 3
        } else {
            self.limit
        };
        let grown = |used: usize| used.checked_add(additional).filter(|used| *used <= ceiling);
        self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grown).map(drop).map_err(|_| {
            resources_datafusion_err!(
                "the memory limit of {} is too small: {} needs {} or more, and cannot spill it to disk; \
                 raise --memory-limit, or use fewer --threads",
                human_readable_size(self.limit),
                reservation.consumer().name(),
                human_readable_size(wanted)
            )
        })
    }

    fn reserved(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} in use", human_readable_size(self.reserved()), human_readable_size(self.limit))
    }
}
