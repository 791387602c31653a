//! The functions that train and apply models, and what trainers share.

mod label_leak;
pub mod logreg_predict;
pub mod logreg_train;
mod trainer_call;
