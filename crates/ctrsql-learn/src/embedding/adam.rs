//! The second half of a step, for the dense layers: Adam (Kingma and Ba, 2015) with decoupled weight decay
//! (Loshchilov and Hutter, 2019). With `g` the gradient of a batch's mean loss, at step `t`:
//!
//! ```text
//! m = β₁ m + (1 − β₁) g,    v = β₂ v + (1 − β₂) g²
//! w −= η (m / (1 − β₁ᵗ)) / (√(v / (1 − β₂ᵗ)) + ε) + η d w
//! ```

use multiversion::multiversion;

use super::chunk::Chunk;
use super::kernels::add_scaled;

/// The paper's values.
const BETA_1: f32 = 0.9;
const BETA_2: f32 = 0.999;
const EPSILON: f32 = 1e-8;
/// The parameters whose gradient is summed at a time, which then stays in the first-level cache.
const PIECE: usize = 1024;
/// Smaller moments become zero, since arithmetic on subnormal numbers is slow.
const LEAST_MOMENT: f32 = 1e-30;

#[derive(Clone, Copy)]
pub struct Adam {
    pub rate: f32,
    /// `d`.
    pub decay: f32,
    /// This multiple of each parameter is added to its gradient.
    pub l2: f32,
    pub steps: i32,
}

/// Some consecutive parameters, with their `m` and `v`.
pub struct Owned<'a> {
    pub first: usize,
    pub parameters: &'a mut [f32],
    pub means: &'a mut [f32],
    pub squares: &'a mut [f32],
}

/// The chunks' gradients are added in their order, and multiplied by `scale`.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub fn step(adam: Adam, chunks: &[Chunk], scale: f32, owned: Owned) {
    let correction = (1.0 - BETA_2.powi(adam.steps)).sqrt();
    let (rate, epsilon) = (adam.rate * correction / (1.0 - BETA_1.powi(adam.steps)), EPSILON * correction);
    let keep = 1.0 / (1.0 + adam.rate * adam.decay);
    let moments = owned.means.chunks_mut(PIECE).zip(owned.squares.chunks_mut(PIECE));
    for (piece, (parameters, (means, squares))) in owned.parameters.chunks_mut(PIECE).zip(moments).enumerate()
    {
        let gradients = &mut [0.0; PIECE][..parameters.len()];
        add_scaled(gradients, adam.l2, parameters);
        for chunk in chunks {
            add_scaled(gradients, scale, &chunk.by_dense[owned.first + piece * PIECE..]);
        }
        for (((parameter, mean), square), &gradient) in
            parameters.iter_mut().zip(means).zip(squares).zip(&*gradients)
        {
            let moved = BETA_1 * *mean + (1.0 - BETA_1) * gradient;
            *mean = if moved.abs() < LEAST_MOMENT { 0.0 } else { moved };
            *square = (BETA_2 * *square + (1.0 - BETA_2) * gradient * gradient).max(LEAST_MOMENT);
            *parameter = keep * *parameter - rate * *mean / (square.sqrt() + epsilon);
        }
    }
}
