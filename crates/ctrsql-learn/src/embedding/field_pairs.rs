//! The pairwise term of a field-aware factorization machine (Juan, Zhuang, Chin and Lin, "Field-aware
//! Factorization Machines for CTR Prediction", 2016).
//!
//! A feature's embedding holds a vector of factors for each field. With `e[f][g]` the pooled factors that
//! field `f` has for field `g`, the term is `Σ_f<g ⟨e[f][g], e[g][f]⟩`. Its gradient by `e[f][g]` is `e[g][f]`.
//!
//! With many fields, training cuts them into two groups, and the term into two *halves*: the pairs within a
//! group, and those across. No factor is in both. So each half has a table and threads of its own, and only one
//! number for each row passes between them, where sharing one table moves every embedding between the cores' caches.

use std::ops::Range;

use super::kernels::{LINE, dot};

/// A shorter embedding is not worth reading each row twice.
const MIN_HALVED_WIDTH: usize = 6 * LINE;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pairs {
    All,
    Within,
    Across,
}

#[derive(Clone, Copy)]
pub struct FieldPairs {
    pub fields: usize,
    pub factors: usize,
    pub pairs: Pairs,
}

impl FieldPairs {
    pub fn new(fields: usize, factors: usize) -> Self {
        Self { fields, factors, pairs: Pairs::All }
    }

    pub fn with(self, pairs: Pairs) -> Self {
        Self { pairs, ..self }
    }

    /// The first half, if the term is to be trained in halves.
    pub fn for_training(self) -> Self {
        if self.fields >= 4 && self.width() >= MIN_HALVED_WIDTH { self.with(Pairs::Within) } else { self }
    }

    /// The fields for which the features of `field` have factors here.
    #[inline(always)]
    fn partners(self, field: usize) -> Range<usize> {
        let cut = self.fields.div_ceil(2);
        match self.pairs {
            Pairs::All => 0..self.fields,
            pairs if (field < cut) == (pairs == Pairs::Within) => 0..cut,
            _ => cut..self.fields,
        }
    }

    /// The numbers of a whole embedding of `field` that this half has, from its own start on.
    pub fn numbers(self, field: usize) -> Range<usize> {
        let partners = self.partners(field);
        partners.start * self.factors..partners.end * self.factors
    }

    /// The length of an embedding, which ends in zeros to fill its last cache line.
    #[inline(always)]
    pub fn width(self) -> usize {
        let partners = if self.pairs == Pairs::All { self.fields } else { self.fields.div_ceil(2) };
        (partners * self.factors).next_multiple_of(LINE)
    }

    /// Returns the term, and sets the used numbers of `gradient`. The others must be zero.
    #[inline(always)]
    pub fn forward(self, pooled: &[f32], gradient: &mut [f32]) -> f32 {
        match self.factors {
            4 => self.transpose(4, pooled, gradient),
            8 => self.transpose(8, pooled, gradient),
            16 => self.transpose(16, pooled, gradient),
            factors => self.transpose(factors, pooled, gradient),
        }
        0.5 * dot(pooled, gradient)
    }

    #[inline(always)]
    fn transpose(self, factors: usize, pooled: &[f32], gradient: &mut [f32]) {
        let width = self.width();
        for (field, row) in gradient.chunks_exact_mut(width).enumerate() {
            let partners = self.partners(field);
            let own = (field - self.partners(partners.start).start) * factors;
            let others = pooled[partners.start * width..partners.end * width].chunks_exact(width);
            for (factors_here, other) in row.chunks_exact_mut(factors).zip(others) {
                factors_here.copy_from_slice(&other[own..own + factors]);
            }
            if partners.contains(&field) {
                row[own..own + factors].fill(0.0);
            }
        }
    }

    /// Joins the tables of the two halves, given each embedding's field.
    pub fn join_halves(self, tables: &[f32], fields: &[u32]) -> Vec<f32> {
        let width = self.with(Pairs::All).width();
        let mut whole = vec![0.0; fields.len() * width];
        let mut halves = tables.chunks_exact(self.width());
        for half in [Pairs::Within, Pairs::Across].map(|pairs| self.with(pairs)) {
            for ((embedding, &field), own) in whole.chunks_exact_mut(width).zip(fields).zip(&mut halves) {
                let numbers = half.numbers(field as usize);
                embedding[numbers.clone()].copy_from_slice(&own[..numbers.len()]);
            }
        }
        whole
    }
}
