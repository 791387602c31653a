//! Faults of DataFusion's functions.

pub mod date_patterns;
pub mod list_length;
pub mod negative_substring;
#[cfg(test)]
mod time_zones;
