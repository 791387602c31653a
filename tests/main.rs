//! The one integration test binary, since each binary costs a link against DataFusion.

mod browser;
#[cfg(feature = "s3")]
mod buckets;
mod charts;
mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod copying;
mod dataframe;
mod engine;
mod exploring;
mod lake;
mod learners;
mod modelling;
mod preparing;
mod processes;
#[cfg(unix)]
mod queries;
mod reading;
mod serving;
mod slt;
mod support;
mod twins;
mod unsupervised;
