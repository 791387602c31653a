//! Click-through-rate modelling in plain SQL, as an extension of Apache DataFusion.
//!
//! [`register`] adds the SQL functions to a stock `SessionContext`. [`Engine`] wraps a context and
//! adds scripts, variables, names in any letter case, safe replacement and a memory limit.

#![warn(missing_docs)]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod engine;
mod functions;
mod learn;
mod monitor;
mod read;
mod values;

/// The DataFusion release that this crate is built on.
pub use datafusion;
pub use engine::{Engine, EngineBuilder};
pub use functions::register;
