//! The one integration test binary, since each binary costs a link against DataFusion.

mod browser;
mod charts;
mod cli;
mod engine;
mod exploring;
mod learners;
mod modelling;
mod preparing;
mod reading;
mod serving;
mod slt;
mod support;
