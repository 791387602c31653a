//! Click-through-rate modelling in plain SQL, as an extension of Apache DataFusion.
//!
//! [`register`] adds the SQL functions to a stock `SessionContext`. [`Engine`] wraps a context and
//! adds scripts, variables, names in any letter case, safe replacement and a memory limit. [`Scorer`]
//! plans a scoring query once, and answers requests with it. [`expr_fn`] has the functions for the DataFrame
//! API, and [`register_functions`] registers only those that read no file.
//!
//! ```
//! use ctrsql::datafusion::prelude::SessionContext;
//!
//! # #[tokio::main]
//! # async fn main() -> ctrsql::datafusion::common::Result<()> {
//! let mut ctx = SessionContext::new();
//! ctrsql::register(&mut ctx)?;
//! let sql = "SELECT logreg_train(hash_features(site_id, app_id), click) AS model FROM synthetic_clicks(500)";
//! assert_eq!(ctx.sql(sql).await?.count().await?, 1);
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]
// Help pages, progress and printing have no caller but the command line.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod bindings;
mod charts;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod dialect;
mod display;
mod engine;
mod error;
pub mod expr_fn;
mod functions;
mod model;
mod monitor;
mod operators;
mod provider;
mod read;
#[cfg(test)]
mod reference;
mod scorer;
#[cfg(feature = "serve")]
mod serve;
mod storage;
mod values;

/// The DataFusion release that this crate is built on.
pub use datafusion;
pub use engine::{Cancelled, Engine, EngineBuilder, Query};
pub use functions::{register, register_functions};
pub use model::Model;
pub use monitor::Progress;
pub use scorer::Scorer;
#[cfg(feature = "serve")]
pub use serve::Server;
