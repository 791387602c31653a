//! The one integration test binary, since each binary costs a link against DataFusion.

mod cli;
mod engine;
mod reading;
mod slt;
mod support;
