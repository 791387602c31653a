//! Describes one of Spark's scalar functions: its arguments, its result and how it is computed.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, ScalarUDF};

use super::call::Call;
use super::syntax::{Parameter, Syntax};

#[derive(Debug)]
pub struct Function {
    pub syntax: Syntax,
    pub body: Body,
    /// Whether its result may depend on the session's time zone.
    pub uses_zone: bool,
}

#[derive(Debug)]
pub enum Body {
    Kernel(Returns, Kernel),
    /// It stands for this expression of its arguments.
    Expression(fn(Vec<Expr>) -> Expr),
    /// A function of `datafusion-spark`, which gets the arguments in the types of their parameters.
    Library(fn() -> Arc<ScalarUDF>),
}

pub type Returns = fn(&Planned) -> Result<DataType>;
pub type Kernel = fn(&Call) -> Result<ArrayRef>;

/// What is known of a call before any row is read.
pub struct Planned<'a> {
    /// The arguments' types, as the kernel will get them.
    pub types: Vec<DataType>,
    pub constants: &'a [Option<&'a ScalarValue>],
    pub zone: Option<Arc<str>>,
}

impl Planned<'_> {
    pub fn constant_text(&self, position: usize) -> Option<&str> {
        (*self.constants.get(position)?)?.try_as_str()?
    }
}

pub const fn kernel(
    help: &'static str,
    parameters: &'static [Parameter],
    returns: Returns,
    kernel: Kernel,
) -> Function {
    Function { syntax: Syntax { help, parameters }, body: Body::Kernel(returns, kernel), uses_zone: false }
}

/// As [`kernel`], for a function that follows the session's time zone.
pub const fn zoned(
    help: &'static str,
    parameters: &'static [Parameter],
    returns: Returns,
    body: Kernel,
) -> Function {
    Function { uses_zone: true, ..kernel(help, parameters, returns, body) }
}

pub const fn expression(
    help: &'static str,
    parameters: &'static [Parameter],
    expand: fn(Vec<Expr>) -> Expr,
) -> Function {
    Function { syntax: Syntax { help, parameters }, body: Body::Expression(expand), uses_zone: false }
}

pub const fn library(
    help: &'static str,
    parameters: &'static [Parameter],
    function: fn() -> Arc<ScalarUDF>,
) -> Function {
    Function { syntax: Syntax { help, parameters }, body: Body::Library(function), uses_zone: false }
}

pub const BOOLEAN: Returns = |_| Ok(DataType::Boolean);
pub const INT: Returns = |_| Ok(DataType::Int32);
pub const BIGINT: Returns = |_| Ok(DataType::Int64);
pub const DOUBLE: Returns = |_| Ok(DataType::Float64);
pub const TEXT: Returns = |_| Ok(DataType::Utf8);
pub const TEXTS: Returns = |_| Ok(DataType::new_list(DataType::Utf8, true));
pub const DATE: Returns = |_| Ok(DataType::Date32);
/// In the session's time zone, if there is one.
pub const TIMESTAMP: Returns = |call| Ok(DataType::Timestamp(TimeUnit::Microsecond, call.zone.clone()));
pub const LOCAL_TIMESTAMP: Returns = |_| Ok(DataType::Timestamp(TimeUnit::Microsecond, None));
pub const AS_FIRST: Returns = |call| Ok(call.types[0].clone());
