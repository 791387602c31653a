//! A weighted mean and variance in one pass (Welford, 1962), with the rule of Chan, Golub and
//! LeVeque (1979) for merging two parts of weights `a` and `b` whose means differ by `δ`:
//!
//! ```text
//! mean += δ b / (a + b),    squares += squares_b + δ² a b / (a + b)
//! ```

/// A running mean, and the sum of squares about it, which is exactly 0 for a constant.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Welford {
    pub weight: f64,
    pub mean: f64,
    pub squares: f64,
}

impl Welford {
    #[inline]
    pub fn add(&mut self, number: f64, weight: f64) {
        self.merge(Self { weight, mean: number, squares: 0.0 });
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        if other.weight > 0.0 {
            let (delta, share) = (other.mean - self.mean, other.weight / (self.weight + other.weight));
            self.squares += other.squares + self.weight * share * delta * delta;
            self.mean += delta * share;
            self.weight += other.weight;
        }
    }
}
