//! Counts the memory of cached tables, each allocation once however many batches share it.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::Buffer;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::operators::{address, each_buffer};

/// Roughly what an array costs besides its buffers, which matters when batches are tiny.
const ARRAY_BYTES: usize = 256;

#[derive(Debug)]
pub struct BufferAccounts {
    budget: usize,
    reservation: MemoryReservation,
    /// By the allocation's address.
    counted: Mutex<HashMap<usize, Allocation>>,
}

#[derive(Debug)]
struct Allocation {
    count: usize,
    bytes: usize,
}

impl BufferAccounts {
    pub fn new(pool: &Arc<dyn MemoryPool>, budget: usize) -> Arc<Self> {
        let reservation = MemoryConsumer::new("cached tables").register(pool);
        Arc::new(Self { budget, reservation, counted: Mutex::default() })
    }

    /// Reserves the memory of `columns`, or returns `None` if there is no room.
    pub fn reserve(self: &Arc<Self>, columns: &[ArrayRef]) -> Option<BufferReservation> {
        let mut allocations = HashMap::default();
        for column in columns {
            each_buffer(&column.to_data(), &mut |buffer| {
                allocations.insert(address(buffer), buffer.clone());
            });
        }
        let overhead = ARRAY_BYTES * columns.len();
        let mut counted = self.counted.lock();
        let new = allocations.iter().filter(|(address, _)| !counted.contains_key(address));
        let bytes = overhead + new.map(|(_, buffer)| buffer.capacity()).sum::<usize>();
        if self.reservation.size() + bytes > self.budget || self.reservation.try_grow(bytes).is_err() {
            return None;
        }
        let mut held = Vec::with_capacity(allocations.len());
        for (address, buffer) in allocations {
            counted.entry(address).or_insert(Allocation { count: 0, bytes: buffer.capacity() }).count += 1;
            held.push(buffer);
        }
        Some(BufferReservation { accounts: Arc::clone(self), buffers: held, overhead })
    }
}

/// Releases its memory when dropped.
#[derive(Debug)]
pub struct BufferReservation {
    accounts: Arc<BufferAccounts>,
    /// Kept alive, so that no other allocation takes an address that is still counted.
    buffers: Vec<Buffer>,
    overhead: usize,
}

impl Drop for BufferReservation {
    fn drop(&mut self) {
        let mut counted = self.accounts.counted.lock();
        let mut freed = self.overhead;
        for buffer in &self.buffers {
            if let Entry::Occupied(mut entry) = counted.entry(address(buffer)) {
                entry.get_mut().count -= 1;
                if entry.get().count == 0 {
                    freed += entry.remove().bytes;
                }
            }
        }
        self.accounts.reservation.shrink(freed);
    }
}
