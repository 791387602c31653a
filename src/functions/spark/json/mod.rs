//! Functions of JSON text. Text that is not JSON gives NULL.

mod from_json;
mod paths;
mod schema;
mod to_json;

use super::function::Function;

pub static FUNCTIONS: &[&Function] = &[
    &paths::GET_JSON_OBJECT,
    &paths::ARRAY_LENGTH,
    &paths::OBJECT_KEYS,
    &from_json::FUNCTION,
    &to_json::FUNCTION,
];
