//! Gauss-Legendre quadrature on [0, 1].

use std::f64::consts::PI;

/// Newton's method doubles the correct digits in each step, and starts with about two.
const NEWTON_STEPS: usize = 6;

/// `Σ weights[q] · p(points[q])` is the integral of any polynomial `p` of degree below `2 · points.len()`.
#[derive(Default)]
pub struct Quadrature {
    /// Strictly between 0 and 1.
    pub points: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Quadrature {
    /// The points are the roots of the Legendre polynomial of this degree.
    pub fn new(degree: usize) -> Self {
        let point_and_weight = |root: usize| {
            let mut x = (PI * (root as f64 + 0.75) / (degree as f64 + 0.5)).cos();
            for _ in 0..NEWTON_STEPS {
                let (value, derivative) = legendre(degree, x);
                x -= value / derivative;
            }
            (0.5 * (1.0 - x), ((1.0 - x * x) * legendre(degree, x).1.powi(2)).recip())
        };
        let (points, weights) = (0..degree).map(point_and_weight).unzip();
        Self { points, weights }
    }
}

/// The polynomial and its derivative at `x`, by Bonnet's recurrence.
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let (mut previous, mut value) = (0.0, 1.0);
    for k in (0..degree).map(|k| k as f64) {
        (previous, value) = (value, ((2.0 * k + 1.0) * x * value - k * previous) / (k + 1.0));
    }
    (value, degree as f64 * (previous - x * value) / (1.0 - x * x))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_are_integrated_exactly() {
        for degree in [1, 2, 3, 8, 31, 128] {
            let Quadrature { points, weights } = Quadrature::new(degree);
            for power in 0..2 * degree as i32 {
                let integral: f64 =
                    points.iter().zip(&weights).map(|(t, weight)| weight * t.powi(power)).sum();
                assert!((integral * f64::from(power + 1) - 1.0).abs() < 1e-12, "{degree}, {power}");
            }
        }
    }
}
