//! The table functions that show what is inside a model or an encoder.

pub mod model_history;
pub mod model_weights;
pub mod vocabulary;
