//! The table functions that show what is inside a model or an encoder.

mod model_history;
mod model_weights;
mod vocabulary;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    fitted_tables: &[&model_history::FUNCTION, &model_weights::FUNCTION, &vocabulary::FUNCTION],
    ..Family::EMPTY
};
