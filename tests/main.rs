//! The one integration test binary, since each binary costs a link against DataFusion.

mod cli;
mod engine;
mod modelling;
mod reading;
mod slt;
mod support;
