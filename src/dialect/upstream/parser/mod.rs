//! Faults in parsing a statement and in resolving its names.

pub mod bare_from;
pub mod digit_separators;
pub mod distinct_from_precedence;
pub mod field_access;
pub mod odbc_struct_keys;
pub mod star_pattern;
pub mod subquery_names;
pub mod table_sample;
pub mod wide_select;
