//! Softmax regression, or multinomial logistic regression.
//!
//! With rows `x[i]` of the classes `y[i]`, and row weights `c[i]` that sum to `C`, it finds the weights
//! `w[j][k]` and the intercepts `b[k]` that minimise
//!
//! ```text
//! P(w, b) = 1/C * sum_i c[i] * (ln sum_k exp(m[i][k]) - m[i][y[i]])     where m[i][k] = b[k] + w[.][k] . x[i]
//!         + sum_j sum_k (l1[j] * |w[j][k]| + l2[j] / 2 * w[j][k]^2)
//! ```
//!
//! `p[i]`, the softmax of `m[i]`, is a row's probabilities. Every class has its own weights, as in glmnet and
//! Spark (Friedman, Hastie and Tibshirani, "Regularization Paths for Generalized Linear Models via Coordinate
//! Descent", 2010). The penalties are those of [`crate::logreg`]. Adding one number to all intercepts changes
//! no probability, so they are made to sum to 0.
//!
//! | file | what it does |
//! | --- | --- |
//! | `trainer`, `solve` | the learner, and the choice between the two solvers |
//! | `objective` | `P` and its derivatives |
//! | `dual`, `sweep` | stochastic dual coordinate ascent, and its inner loop |
//! | `newton`, `preconditioner` | Newton's method with conjugate gradients |
//! | `auto` | `l2: 'auto'` |

mod auto;
mod dual;
mod newton;
mod objective;
mod preconditioner;
mod solve;
mod sweep;
#[cfg(test)]
mod tests;
mod trainer;

pub use trainer::Softmax;
