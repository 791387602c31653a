//! A thread's memory of what it last worked out, so that a batch of one row does not pay for it again.

use std::cell::RefCell;

use datafusion::common::Result;

const CAPACITY: usize = 16;

pub struct Recent<K, V>(RefCell<Vec<(K, V)>>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K, V: Clone> Recent<K, V> {
    /// The value whose key `fits`, or else the one that `make` gives with its key.
    pub fn get(&self, fits: impl Fn(&K) -> bool, make: impl FnOnce() -> Result<(K, V)>) -> Result<V> {
        if let Some((_, value)) = self.0.borrow().iter().find(|(key, _)| fits(key)) {
            return Ok(value.clone());
        }
        let (key, value) = make()?;
        let mut entries = self.0.borrow_mut();
        entries.truncate(CAPACITY - 1);
        entries.insert(0, (key, value.clone()));
        Ok(value)
    }
}
