//! `ctrsql._native`: the engine, models and Arrow data, for the Python code in `../ctrsql` to build on.
//!
//! `_native.pyi` there describes it.

mod array;
mod capsules;
mod engine;
mod errors;
mod fork;
mod model;
mod order;
mod rows;
mod table;
mod values;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        array::Array,
        engine::{Engine, Statement},
        model::Model,
        rows::Rows,
        table::Table,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| ctrsql::cli::run_with(arguments))
    }

    #[pyfunction]
    fn name_positions(sql: &str) -> (String, usize) {
        ctrsql::bindings::name_positions(sql)
    }
}
