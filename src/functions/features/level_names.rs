//! The levels that hashed features stand for in one batch, which only the raw columns can tell.

/// For each row, the index and name of its hashed features.
pub struct LevelNames {
    pub rows: Vec<Vec<(u32, String)>>,
    /// Where the vector being encoded starts within the model's.
    pub offset: u32,
}

impl LevelNames {
    pub fn new(rows: usize) -> Self {
        Self { rows: vec![Vec::new(); rows], offset: 0 }
    }

    pub fn add(&mut self, row: usize, index: u32, name: String) {
        self.rows[row].push((self.offset.wrapping_add(index), name));
    }

    pub fn get(&self, row: usize, index: u32) -> Option<String> {
        let names: Vec<_> =
            self.rows[row].iter().filter(|named| named.0 == index).map(|named| &*named.1).collect();
        (!names.is_empty()).then(|| names.join(" + "))
    }
}
