//! Decodes each model or encoder once, however many rows and batches carry it.

use std::sync::Arc;

use datafusion::common::Result;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::payload::{Payload, Payloads};

pub trait Decode: Sized {
    fn decode(payload: &[u8]) -> Result<Self>;
}

/// Keyed by where a payload lies in memory. An entry holds on to that memory, so the address cannot
/// come to mean other bytes, and a damaged copy of a known payload is still checked.
pub struct DecodedCache<T>(Mutex<Entries<T>>);

struct Entries<T> {
    by_address: HashMap<(usize, usize), (Payload, Arc<T>)>,
    bytes_until_sweep: usize,
}

impl<T> Default for DecodedCache<T> {
    fn default() -> Self {
        Self(Mutex::new(Entries { by_address: HashMap::default(), bytes_until_sweep: 0 }))
    }
}

impl<T: Decode> DecodedCache<T> {
    /// `None` for a NULL row.
    pub fn get(&self, payloads: &Payloads, row: usize) -> Result<Option<Arc<T>>> {
        payloads.get(row).map(|payload| self.decode(payload)).transpose()
    }

    pub fn decode(&self, payload: Payload) -> Result<Arc<T>> {
        let address = (payload.0.as_ptr() as usize, payload.0.len());
        // Held while decoding, so that partitions arriving together decode only once.
        let mut entries = self.0.lock();
        if let Some((_, decoded)) = entries.by_address.get(&address) {
            return Ok(Arc::clone(decoded));
        }
        match entries.bytes_until_sweep.checked_sub(payload.0.len()) {
            Some(left) => entries.bytes_until_sweep = left,
            None => entries.sweep(),
        }
        let decoded = Arc::new(T::decode(&payload.0)?);
        entries.by_address.insert(address, (payload, Arc::clone(&decoded)));
        Ok(decoded)
    }
}

impl<T> Entries<T> {
    /// Drops the entries whose memory nothing but this cache still holds.
    fn sweep(&mut self) {
        let mut holders: HashMap<_, (usize, usize)> = HashMap::default();
        for (Payload(bytes), _) in self.by_address.values() {
            holders.entry(bytes.data_ptr()).or_insert((0, bytes.strong_count())).0 += 1;
        }
        self.by_address.retain(|_, (Payload(bytes), _)| {
            let (here, anywhere) = holders[&bytes.data_ptr()];
            anywhere > here
        });
        self.bytes_until_sweep = self.by_address.keys().map(|(_, length)| length).sum();
    }
}
