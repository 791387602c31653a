//! Faults in parsing a statement and in resolving its names.

pub mod bare_from;
pub mod cast_names;
pub mod digit_separators;
pub mod distinct_from_precedence;
pub mod dropped_clauses;
pub mod field_access;
pub mod frame_intervals;
pub mod keys_beside_sets;
pub mod named_windows;
pub mod odbc_struct_keys;
pub mod order_names;
pub mod repeated_keys;
pub mod subquery_names;
pub mod subquery_order;
pub mod wide_select;
