//! Calls that a Rust program builds with no context at hand.
//!
//! Such a call only names its function. When a plan is analysed, `rewrite` replaces it with the
//! context's own function, which has that context's threads, memory pool and warnings.

use std::hash::{Hash, Hasher};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature,
};

use super::aggregate::AggregateFunction;
use super::scalar::{ScalarFunction, any_arguments};

#[derive(Debug)]
pub struct Unbound<F: 'static> {
    pub function: &'static F,
    signature: Signature,
}

pub fn scalar_call(function: &'static ScalarFunction, args: Vec<Expr>) -> Expr {
    ScalarUDF::from(Unbound { function, signature: any_arguments() }).call(args)
}

pub fn aggregate_call(function: &'static AggregateFunction, args: Vec<Expr>) -> Expr {
    AggregateUDF::from(Unbound { function, signature: any_arguments() }).call(args)
}

fn not_registered<T>(name: &str) -> Result<T> {
    plan_err!(
        "{name}: the context has no ctrsql functions; give it to ctrsql::register or ctrsql::register_functions \
         before making the DataFrame"
    )
}

impl<F> PartialEq for Unbound<F> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.function, other.function)
    }
}

impl<F> Eq for Unbound<F> {}

impl<F> Hash for Unbound<F> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.function, state);
    }
}

impl ScalarUDFImpl for Unbound<ScalarFunction> {
    fn name(&self) -> &str {
        self.function.doc.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok((self.function.returns)())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_registered(self.name())
    }
}

impl AggregateUDFImpl for Unbound<AggregateFunction> {
    fn name(&self) -> &str {
        self.function.doc.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok((self.function.returns)())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        not_registered(self.name())
    }
}
