//! Exact Shapley values of a factorization machine, where a feature that is left out is 0.
//!
//! The term `⟨vᵢ, vⱼ⟩ xᵢ xⱼ` needs both of its features, so each gets half of it. With
//! `s = Σⱼ vⱼ xⱼ`,
//!
//! ```text
//! φᵢ = wᵢ xᵢ + ½ ⟨vᵢ xᵢ, s − vᵢ xᵢ⟩
//! ```

use crate::blocks::LANES;
use crate::fm::Factorization;
use crate::rows::Row;

pub struct FmShapley<'a> {
    model: &'a Factorization,
    /// `s`.
    factor_sums: Vec<f64>,
}

impl<'a> FmShapley<'a> {
    pub fn new(model: &'a Factorization) -> Self {
        Self { model, factor_sums: vec![0.0; model.width() * LANES] }
    }

    /// Adds its share of the pairs to each of `contributions`, which has one for each of the row's
    /// entries. Returns the baseline.
    pub fn add_pair_terms(
        &mut self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        contributions: &mut [(u32, f64)],
    ) -> f64 {
        let (model, width) = (self.model, self.model.width());
        // `vᵢ xᵢ`, which is empty for a feature without factors.
        let embedding = |index: usize, value: f64| {
            let position = position_of(index);
            let (factors, value) = match model.scales.get(position) {
                Some(scale) => (model.factors[position * width..][..width].as_flattened(), value * scale),
                None => (&[][..], 0.0),
            };
            factors.iter().map(move |&factor| f64::from(factor) * value)
        };
        self.factor_sums.fill(0.0);
        row.for_each(|index, value| {
            self.factor_sums.iter_mut().zip(embedding(index, value)).for_each(|(sum, own)| *sum += own);
        });
        let mut entry = 0;
        row.for_each(|index, value| {
            let pairs = embedding(index, value).zip(&self.factor_sums).map(|(own, sum)| own * (sum - own));
            contributions[entry].1 += 0.5 * pairs.sum::<f64>();
            entry += 1;
        });
        model.weights.intercept
    }
}
