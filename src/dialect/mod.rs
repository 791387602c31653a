//! The SQL that the engine accepts beyond DataFusion's, as rewrites that need no engine.
//!
//! A statement goes through these steps:
//!
//! 1. [`script`] splits the text into statements and tokens, and [`limits`] checks their size.
//! 2. [`parameters`], [`variables`], [`assertion`] and [`identifier`] rewrite the tokens.
//! 3. [`parse`] makes a syntax tree, and [`macros`] expands calls in it.
//! 4. [`names`] gives each name the catalog's spelling, and has DataFusion plan the tree.
//!
//! [`upstream`] works around faults of DataFusion and sqlparser. [`message`] and [`failure`] present errors.

pub mod asof;
pub mod assertion;
pub mod calls;
pub mod failure;
mod identifier;
pub mod integer_division;
pub mod limits;
pub mod macros;
pub mod message;
pub mod names;
pub mod parameters;
mod parse;
pub mod plans;
pub mod script;
pub mod spelling;
pub mod syntax;
pub mod types;
pub mod upstream;
pub mod variables;
