//! The pairwise term of a field-aware factorization machine (Juan, Zhuang, Chin and Lin, "Field-aware
//! Factorization Machines for CTR Prediction", 2016).
//!
//! A feature's embedding holds a vector of factors for each field. With `e[f][g]` the pooled factors that
//! field `f` has for field `g`, the term is `Σ_f<g ⟨e[f][g], e[g][f]⟩`. Its gradient by `e[f][g]` is `e[g][f]`.

use super::kernels::{LINE, dot};

#[derive(Clone, Copy)]
pub struct FieldPairs {
    pub fields: usize,
    pub factors: usize,
}

impl FieldPairs {
    /// The length of an embedding, which ends in zeros to fill its last cache line.
    #[inline(always)]
    pub fn width(self) -> usize {
        (self.fields * self.factors).next_multiple_of(LINE)
    }

    /// Returns the term, and sets the used numbers of `gradient`. The others must be zero.
    #[inline(always)]
    pub fn forward(self, pooled: &[f32], gradient: &mut [f32]) -> f32 {
        match self.factors {
            4 => self.transpose_arrays::<4>(pooled, gradient),
            8 => self.transpose_arrays::<8>(pooled, gradient),
            16 => self.transpose_arrays::<16>(pooled, gradient),
            factors => {
                for (field, row) in gradient.chunks_exact_mut(self.width()).enumerate() {
                    for (own, other) in row.chunks_exact_mut(factors).zip(pooled.chunks_exact(self.width())) {
                        own.copy_from_slice(&other[field * factors..][..factors]);
                    }
                    row[field * factors..][..factors].fill(0.0);
                }
            }
        }
        0.5 * dot(pooled, gradient)
    }

    #[inline(always)]
    fn transpose_arrays<const FACTORS: usize>(self, pooled: &[f32], gradient: &mut [f32]) {
        let stride = self.width() / FACTORS;
        let (pooled, gradient) = (pooled.as_chunks::<FACTORS>().0, gradient.as_chunks_mut::<FACTORS>().0);
        for (field, row) in gradient.chunks_exact_mut(stride).enumerate() {
            for (own, other) in row.iter_mut().zip(pooled.chunks_exact(stride)) {
                *own = other[field];
            }
            row[field] = [0.0; FACTORS];
        }
    }
}
