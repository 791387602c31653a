//! Hash joins that spill.
//!
//! DataFusion's hash join does the matching, and must hold its left side, the build side, in memory. This module
//! chooses that side, and splits the inputs until it fits.

mod broadcast;
mod distinct_keys;
mod grace;
mod operator;

pub use operator::operator;
