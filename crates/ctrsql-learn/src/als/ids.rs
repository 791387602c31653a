//! The ids of users or of items, as texts, each with a number.

use crate::text::{Text, TextMap};

#[derive(Default)]
pub struct Ids {
    /// Where each id ends in `bytes`.
    ends: Vec<u64>,
    bytes: Vec<u8>,
    /// One more than each id's number.
    numbers: TextMap<u32>,
}

impl Ids {
    /// Reads what [`Self::parts`] gave; `None` if they do not fit together, or an id is there twice.
    pub fn from_parts(ends: &[u64], bytes: &[u8]) -> Option<Self> {
        let (mut ids, mut start) = (Self::default(), 0);
        for &end in ends {
            Text::with(bytes.get(start..end as usize)?, |text| ids.add(text));
            start = end as usize;
        }
        (ids.len() == ends.len()).then_some(ids)
    }

    /// Where each id ends, and their bytes.
    pub fn parts(&self) -> (&[u64], &[u8]) {
        (&self.ends, &self.bytes)
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn text(&self, number: usize) -> &[u8] {
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start as usize..self.ends[number] as usize]
    }

    #[inline]
    pub fn number(&self, id: Text) -> Option<usize> {
        Some(self.numbers.get(id)? as usize - 1)
    }

    /// The id's number, which is the next one if the id is new.
    #[inline]
    pub(super) fn add(&mut self, id: Text) -> u32 {
        let mut found = 0;
        self.numbers.update(id, |number| {
            if *number == 0 {
                self.bytes.extend_from_slice(id.bytes());
                self.ends.push(self.bytes.len() as u64);
                *number = self.ends.len() as u32;
            }
            found = *number - 1;
        });
        found
    }

    /// Adds the other's ids, and gives the number here of each.
    pub(super) fn add_all(&mut self, other: &Self) -> Vec<u32> {
        (0..other.len()).map(|number| Text::with(other.text(number), |id| self.add(id))).collect()
    }

    /// The same ids with the shorter first, which puts whole numbers in order, and each one's new number.
    pub(super) fn sorted(&self) -> (Self, Vec<u32>) {
        let key = |number: usize| {
            let (text, mut start) = (self.text(number), [0; 8]);
            start.iter_mut().zip(text).for_each(|(start, byte)| *start = *byte);
            (text.len() as u32, u64::from_be_bytes(start), number as u32)
        };
        let mut order: Vec<_> = (0..self.len()).map(key).collect();
        order.sort_unstable_by(|a, b| {
            (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| self.text(a.2 as usize).cmp(self.text(b.2 as usize)))
        });
        let mut sorted = Self { numbers: TextMap::with_capacity(self.len()), ..Self::default() };
        let mut numbers = vec![0; self.len()];
        for (_, _, old) in order {
            numbers[old as usize] = Text::with(self.text(old as usize), |id| sorted.add(id));
        }
        (sorted, numbers)
    }

    pub(super) fn memory(&self) -> usize {
        8 * self.ends.capacity() + self.bytes.capacity() + self.numbers.bytes()
    }
}
