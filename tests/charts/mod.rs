//! Charts and the report.
