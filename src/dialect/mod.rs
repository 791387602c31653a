//! The SQL that the engine accepts beyond DataFusion's, as rewrites that need no engine.
//!
//! A statement goes through these steps:
//!
//! 1. [`script`] splits the text into statements and tokens, and [`limits`] checks their size.
//! 2. [`parameters`], [`variables`], [`assertion`] and [`identifier`] rewrite the tokens.
//! 3. [`tokens`] respells what sqlparser cannot read, [`parse`] makes a syntax tree, and [`macros`] expands calls in it.
//! 4. [`rewrites`] turns Spark's and DuckDB's syntax into DataFusion's.
//! 5. [`names`] gives each name the catalog's spelling, and has DataFusion plan the tree.
//!
//! [`upstream`] works around faults of DataFusion and sqlparser. [`message`] and [`failure`] present errors.

pub mod asof;
pub mod assertion;
mod build;
pub mod calls;
pub mod failure;
mod hints;
mod identifier;
pub mod integer_division;
pub mod limits;
mod literal;
pub mod macros;
pub mod message;
mod misplaced_calls;
pub mod names;
pub mod parameters;
mod parse;
pub mod plans;
mod rewrites;
pub mod script;
mod search;
mod signatures;
pub mod spelling;
pub mod syntax;
mod tokens;
pub mod types;
mod typos;
pub mod upstream;
pub mod variables;
mod wording;
