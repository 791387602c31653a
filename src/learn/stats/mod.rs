//! Descriptive statistics, tests and curves.
