//! Faults of DataFusion's functions.

pub mod date_patterns;
pub mod group_references;
pub mod list_length;
#[cfg(test)]
mod negative_substring;
#[cfg(test)]
mod time_zones;
