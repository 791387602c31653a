//! Workarounds for faults of DataFusion and sqlparser, one to a file or folder.
//!
//! Each file opens with its fault, and ends with a test on a stock `SessionContext`. That test fails once the
//! fault is gone, and the file can then be deleted. What users see is tested in tests/slt.
//!
//! These workarounds belong to other layers. `in_other_layers.rs` tests the first three.
//!
//! | fault | workaround | why it is there |
//! | --- | --- | --- |
//! | two calls of a table function are taken for one | `functions/support/distinct_scans.rs` | `register` needs it, below this layer |
//! | a view goes on reading a replaced table | `engine/views.rs` | it needs the engine's catalog |
//! | the optimizer trusts keys that are not enforced | `engine/tables.rs` | it is part of creating a table |
//! | a sort that has filled the memory pool cannot spill | `engine/memory.rs` | it is part of the engine's pool |
//! | Ballista runs some plans wrongly | `cluster/ballista_faults.rs` | it needs a connection to the cluster |
//! | an encoded plan loses parts of its windows | `cluster/encoding_faults.rs` | it needs the cluster's codec |
//! | Ballista wraps errors, and lists a partition twice | `cluster/failure.rs`, `cluster/jobs.rs` | they are part of running a job |

mod bare_using_keys;
pub mod calls;
mod date_range_frames;
mod distinct_sums;
mod eager_conditions;
pub mod execution;
mod false_dependencies;
pub mod ignore_nulls;
#[cfg(test)]
mod in_other_layers;
mod lost_orders;
mod negative_zero;
mod null_safe_joins;
mod nullability;
mod offset_order;
pub mod overflow;
pub mod parser;
mod physical_rules;
pub mod printed_subqueries;
mod pushed_filters;
pub mod random_with_query;
mod repeated_random;
pub mod rewrites;
mod rules;
mod set_operations_all;
pub mod sliding_frames;
#[cfg(test)]
mod stock;
mod subqueries;
mod union_names;
pub mod using_keys;
pub mod view_subqueries;
pub mod window_keys;
mod wrong_simplifications;
