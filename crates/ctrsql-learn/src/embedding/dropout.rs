//! Dropout (Srivastava and others, 2014): in training, each number is zeroed with the chance `rate`,
//! and the others are divided by `1 − rate`.

use crate::random::mix;

/// Which numbers are dropped depends only on the seed and their places.
#[derive(Clone, Copy, Default)]
pub struct Dropout {
    pub rate: f32,
    pub seed: u64,
}

impl Dropout {
    /// The same rate, with other numbers dropped.
    pub fn branch(self, key: usize) -> Self {
        Self { seed: mix(self.seed ^ key as u64), ..self }
    }

    /// What the kept numbers are multiplied by.
    pub fn gain(self) -> f32 {
        1.0 / (1.0 - self.rate)
    }

    #[inline(always)]
    pub fn apply(self, numbers: &mut [f32]) {
        if self.rate == 0.0 {
            return;
        }
        let (threshold, gain) = ((self.rate * u32::MAX as f32) as u32, self.gain());
        for (place, number) in numbers.iter_mut().enumerate() {
            // The finaliser of MurmurHash3, whose 32-bit products vectorise.
            let bits = (place as u32).wrapping_add(self.seed as u32);
            let bits = (bits ^ bits >> 16).wrapping_mul(0x85eb_ca6b);
            let bits = (bits ^ bits >> 13).wrapping_mul(0xc2b2_ae35);
            *number *= if bits < threshold { 0.0 } else { gain };
        }
    }
}
