//! Workarounds for faults of DataFusion and sqlparser, one to a file.

pub mod bare_from;
pub mod cross_join_order;
pub mod field_access;
pub mod odbc_struct_keys;
pub mod printed_subqueries;
pub mod subquery_names;
