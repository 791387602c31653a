//! Sums in fixed point. They do not depend on the order of their terms, and a term can be taken out exactly.

/// A coarse and a fine part. For a million terms, they hold 84 bits of the largest.
#[derive(Clone, Copy, Default)]
pub struct Sum([i64; 2]);

impl Sum {
    #[inline(always)]
    pub fn add(&mut self, other: Self) {
        self.0 = [self.0[0].wrapping_add(other.0[0]), self.0[1].wrapping_add(other.0[1])];
    }
}

/// Converts between numbers and the terms of a [`Sum`].
#[derive(Clone, Copy)]
pub struct Scale {
    coarse: f64,
    fine: f64,
}

impl Scale {
    /// For sums of up to `terms` numbers, none of a magnitude above `largest`.
    pub fn new(largest: f64, terms: usize) -> Self {
        let bits = (terms.leading_zeros() as i32 - 2).min(52);
        let exponent = largest.log2().ceil().clamp(-900.0, 1000.0) as i32;
        Self { coarse: 2f64.powi(bits - exponent), fine: 2f64.powi(bits) }
    }

    #[inline(always)]
    pub fn term(self, number: f64) -> Sum {
        let scaled = number * self.coarse;
        let whole = scaled as i64;
        Sum([whole, ((scaled - whole as f64) * self.fine) as i64])
    }

    #[inline(always)]
    pub fn value(self, Sum([whole, rest]): Sum) -> f64 {
        if whole == 0 && rest == 0 { 0.0 } else { (whole as f64 + rest as f64 / self.fine) / self.coarse }
    }
}
