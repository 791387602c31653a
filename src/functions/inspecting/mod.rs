//! The table functions that show what is inside a model or an encoder.

pub mod column_roles;
pub mod feature_importance;
mod model_history;
pub mod model_weights;
mod tree_rules;
mod vocabulary;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    fitted_tables: &[
        &column_roles::FUNCTION,
        &feature_importance::FUNCTION,
        &model_history::FUNCTION,
        &model_weights::FUNCTION,
        &tree_rules::FUNCTION,
        &vocabulary::FUNCTION,
    ],
    ..Family::EMPTY
};
