mod model;
mod train;

pub use model::NaiveBayesModel;
pub use train::{Distribution, NaiveBayes};
