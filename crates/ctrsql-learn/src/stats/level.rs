//! A distinct value with its weights, and the merge of sorted runs of them.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::weights::{WeightPair, add};
use crate::{Lease, Result};

const SIGN: u64 = 1 << 63;

/// Levels sort by `key`, and then by `text`.
#[derive(Default)]
pub struct Level {
    /// A number, or the first bytes of a text.
    pub key: u64,
    pub text: Vec<u8>,
    pub weights: WeightPair,
}

/// An integer that sorts as the number does.
#[inline]
pub fn float_key(number: f64) -> u64 {
    // Adding zero turns -0.0 into 0.0, so that the two tie.
    let bits = (number + 0.0).to_bits();
    bits ^ ((bits.cast_signed() >> 63).cast_unsigned() | SIGN)
}

#[inline]
pub fn signed_key(integer: i64) -> u64 {
    integer.cast_unsigned() ^ SIGN
}

#[inline]
pub fn text_key(text: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|position| text.get(position).copied().unwrap_or(0)))
}

pub fn decimal_key(text: &[u8]) -> u64 {
    float_key(fast_float2::parse(text).unwrap_or(0.0))
}

/// What a column's keys stand for. Integers have keys of their own, since a double would merge large ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    Signed,
    Unsigned,
    Double,
    /// Keyed as a double, and written with fewer digits.
    Single,
    /// Keyed as a double, and distinguished by its text.
    Decimal,
    Text,
}

impl KeyType {
    /// The number that a key stands for. It is meaningless for text.
    #[inline]
    pub fn number(self, key: u64) -> f64 {
        match self {
            Self::Signed => (key ^ SIGN).cast_signed() as f64,
            Self::Unsigned | Self::Text => key as f64,
            Self::Double | Self::Single | Self::Decimal => {
                f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
            }
        }
    }

    pub fn format(self, key: u64, text: &[u8]) -> String {
        match self {
            Self::Signed => (key ^ SIGN).cast_signed().to_string(),
            Self::Unsigned => key.to_string(),
            Self::Double => format_number(self.number(key)),
            Self::Single => (self.number(key) as f32).to_string(),
            Self::Decimal if text.is_empty() => format_number(self.number(key)),
            Self::Decimal | Self::Text => String::from_utf8_lossy(text).into_owned(),
        }
    }
}

pub fn format_number(number: f64) -> String {
    match number == 0.0 || (1e-7..1e21).contains(&number.abs()) {
        true => (number + 0.0).to_string(),
        false => format!("{number:e}"),
    }
}

/// Overwrites a level with the next of its run, or says that there is none.
pub type Reader<'a> = Box<dyn FnMut(&mut Level) -> Result<bool> + 'a>;

struct Head {
    level: Level,
    run: usize,
}

impl Ord for Head {
    /// Reversed, since a heap gives its greatest first.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let (ours, theirs) = (&self.level, &other.level);
        match theirs.key.cmp(&ours.key) {
            // Numbers have no text, and skip the call to memcmp.
            Ordering::Equal if ours.text.len() + theirs.text.len() > 0 => theirs.text.cmp(&ours.text),
            order => order,
        }
    }
}

impl PartialOrd for Head {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

/// Visits each distinct level of the runs once, in order, with its weights summed.
pub fn merge(
    mut readers: Vec<Reader>,
    lease: &Lease,
    visit: &mut dyn FnMut(&Level) -> Result<()>,
) -> Result<()> {
    // Cancellation is checked every few milliseconds.
    const LEVELS_PER_CHECK: usize = 1 << 16;
    let mut heads = BinaryHeap::new();
    for (run, read) in readers.iter_mut().enumerate() {
        let mut level = Level::default();
        if read(&mut level)? {
            heads.push(Head { level, run });
        }
    }
    let (mut merged, mut visited) = (Level::default(), 0usize);
    while let Some(least) = heads.peek() {
        (merged.key, merged.weights) = (least.level.key, [0.0; 2]);
        merged.text.clone_from(&least.level.text);
        while let Some(mut head) = heads.peek_mut() {
            if head.level.key != merged.key || !head.level.text.iter().eq(&merged.text) {
                break;
            }
            add(&mut merged.weights, head.level.weights);
            let read = &mut readers[head.run];
            if !read(&mut head.level)? {
                PeekMut::pop(head);
            }
        }
        if visited.is_multiple_of(LEVELS_PER_CHECK) {
            lease.check_cancelled()?;
        }
        visited += 1;
        visit(&merged)?;
    }
    Ok(())
}
