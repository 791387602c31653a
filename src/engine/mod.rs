//! Runs statements: cached tables, views, `COPY` and the memory limit.

#[cfg(feature = "cli")]
mod borrowed;
mod builder;
mod cache;
mod cancel;
mod copy;
mod execution;
mod memory;
mod modify;
mod outcome;
mod query;
mod stack;
mod state;
mod statement;
mod tables;
mod views;

pub use builder::EngineBuilder;
pub use cancel::Cancelled;
pub use query::Query;
pub(crate) use stack::{guarded, guarded_within};
pub use state::Engine;
#[cfg(feature = "cli")]
pub(crate) use {
    builder::{MAX_THREADS, default_threads},
    cache::is_table_scan,
    cancel::cancellable,
    memory::MIN_MEMORY_LIMIT,
    outcome::{Outcome, Prepared},
    stack::STACK_BYTES,
};
#[cfg(feature = "cluster")]
pub(crate) use {
    cache::{CachedTable, RemoteBackend, RemoteRows, compact, conform, decode_column, encode_column},
    memory::{Pool, default_limit},
};
