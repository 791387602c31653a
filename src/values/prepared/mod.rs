//! Fitted preparation steps as Arrow values.
