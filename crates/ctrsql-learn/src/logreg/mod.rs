//! Logistic regression.
//!
//! With rows `x[i]`, labels `y[i]` in [0, 1] and row weights `c[i]` that sum to `C`, it finds the weights
//! `w` and the intercept `b` that minimise
//!
//! ```text
//! P(w, b) = 1/C * sum_i c[i] * (ln(1 + exp(m[i])) - y[i] * m[i])     where m[i] = b + w . x[i]
//!         + sum_j (l1[j] * |w[j]| + l2[j] / 2 * w[j]^2)
//! ```
//!
//! `m[i]` is a row's *margin*, and `p[i] = sigmoid(m[i])` its probability. The intercept is not penalised.
//! `l1[j]` and `l2[j]` are the options `l1` and `l2`. With `standardize`, `l1[j]` is multiplied by the
//! feature's standard deviation and `l2[j]` by its square. With `scale`, only `l2[j]` is multiplied, by the
//! square of the feature's scale. Features are known by their *slot*: see [`crate::dataset`].
//!
//! | file | what it does |
//! | --- | --- |
//! | `trainer`, `solve` | where a fit starts: the learner, and the steps around a solver |
//! | `objective`, `passes` | `P` and its derivatives |
//! | `batch` | `solver: 'batch'`, which chooses between the next two |
//! | `dual`, `sweep`, `window`, `consensus` | stochastic dual coordinate ascent, its inner loop, its order of rows, and its threads |
//! | `newton` | Newton's method with conjugate gradients |
//! | `auto` | `l2: 'auto'` |
//! | `online`, `stream` | `solver: 'online'` |
//! | `descent` | `solver: 'gd'` |
//! | `distributed` | the same objective on a cluster, by L-BFGS |

mod auto;
mod batch;
mod consensus;
mod descent;
pub mod distributed;
mod dual;
mod label_order;
mod newton;
mod objective;
mod online;
mod passes;
mod report;
mod settings;
mod solve;
mod stream;
mod sweep;
mod trace;
mod trainer;
mod window;

pub use auto::sample_share;
pub(crate) use batch::FeatureStats;
pub(crate) use newton::falls_enough;
pub use settings::{SCHEDULES, SOLVERS, Schedule, Settings, Solver, loose_tol};
pub use solve::solve;
pub use stream::Stream;
pub(crate) use trace::{StopReason, Trace};
pub use trainer::Logreg;
