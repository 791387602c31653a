//! What every learner has in common.
//!
//! A learner is a struct of validated options that implements [`Learner`].

mod history;
mod interface;
mod loss;
mod predictor;
mod scaling;
mod stopping;
mod task;
mod trainer;

pub use crate::scratch::Scratch;
pub use history::History;
pub use interface::{Described, Learner, Trained};
pub use loss::{LossSum, MeanLoss};
pub use predictor::{Output, Parameters, Predictor};
pub use scaling::Scaling;
pub use stopping::{Progress, Stopping};
pub use task::{Inputs, Task};
pub use trainer::Trainer;
