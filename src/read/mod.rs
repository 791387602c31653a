//! Detecting and reading files.
