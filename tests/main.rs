//! The one integration test binary, since each binary costs a link against DataFusion.

mod slt;
mod support;
