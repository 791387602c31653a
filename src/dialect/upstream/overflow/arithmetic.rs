//! Arithmetic that fails on overflow.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Datum, Scalar};
use datafusion::arrow::compute::kernels::{cmp, numeric, zip::zip};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, Field, FieldRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Negate,
    Abs,
}

impl Operation {
    pub fn of(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { op: Operator::Plus, .. }) => Some(Self::Add),
            Expr::BinaryExpr(BinaryExpr { op: Operator::Minus, .. }) => Some(Self::Subtract),
            Expr::BinaryExpr(BinaryExpr { op: Operator::Multiply, .. }) => Some(Self::Multiply),
            Expr::Negative(_) => Some(Self::Negate),
            Expr::ScalarFunction(call) if call.name() == "abs" => Some(Self::Abs),
            _ => None,
        }
    }

    #[cfg(feature = "cluster")]
    pub fn named(name: &str) -> Option<Self> {
        [Self::Add, Self::Subtract, Self::Multiply, Self::Negate, Self::Abs]
            .into_iter()
            .find(|one| one.name() == name)
    }

    pub fn function(self) -> ScalarUDF {
        Checked { operation: self, signature: Signature::variadic_any(Volatility::Immutable) }.into()
    }

    fn name(self) -> &'static str {
        match self {
            Self::Add => "checked_add",
            Self::Subtract => "checked_subtract",
            Self::Multiply => "checked_multiply",
            Self::Negate => "checked_negate",
            Self::Abs => "checked_abs",
        }
    }

    fn operator(self) -> Option<Operator> {
        match self {
            Self::Add => Some(Operator::Plus),
            Self::Subtract => Some(Operator::Minus),
            Self::Multiply => Some(Operator::Multiply),
            Self::Negate | Self::Abs => None,
        }
    }

    /// An operand of one row stands for every row. With one operand, `left` and `right` are the same.
    fn apply(self, left: &ArrayRef, right: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        let datum = |array: &ArrayRef| -> Box<dyn Datum> {
            if array.len() == 1 {
                Box::new(Scalar::new(Arc::clone(array)))
            } else {
                Box::new(Arc::clone(array))
            }
        };
        let result = match self {
            Self::Add => numeric::add(&*datum(left), &*datum(right))?,
            Self::Subtract => numeric::sub(&*datum(left), &*datum(right))?,
            Self::Multiply => numeric::mul(&*datum(left), &*datum(right))?,
            Self::Negate => numeric::neg(left)?,
            Self::Abs if left.data_type().is_unsigned_integer() => Arc::clone(left),
            Self::Abs => {
                let negated = numeric::neg(left)?;
                zip(&cmp::lt(left, &negated)?, &negated, left)?
            }
        };
        check_digits(&result).map(|()| result)
    }

    /// The error for the first row that overflows.
    fn overflow(self, left: &ArrayRef, right: &ArrayRef, data_type: &DataType) -> Option<DataFusionError> {
        if left.is_empty() || right.is_empty() {
            return None;
        }
        let cell = |array: &ArrayRef, row: usize| array.slice(row.min(array.len() - 1), 1);
        let mut rows = (0..left.len().max(right.len())).map(|row| (cell(left, row), cell(right, row)));
        let (left, right) = rows.find(|(left, right)| self.apply(left, right).is_err())?;
        let (left, right) = (array_value_to_string(&left, 0).ok()?, array_value_to_string(&right, 0).ok()?);
        let (text, operand) = match self.operator() {
            Some(operator) => (format!("{left} {operator} {right}"), "one side"),
            None if self == Self::Abs => (format!("abs({left})"), "the value"),
            None => (format!("-({left})"), "the value"),
        };
        Some(overflow_error(&text, operand, data_type))
    }
}

/// Arrow checks only that a decimal fits its bits, which hold a little more than its digits.
pub fn check_digits(array: &dyn Array) -> Result<(), ArrowError> {
    match array.data_type() {
        DataType::Decimal128(digits, _) => {
            array.as_primitive::<Decimal128Type>().validate_decimal_precision(*digits)
        }
        DataType::Decimal256(digits, _) => {
            array.as_primitive::<Decimal256Type>().validate_decimal_precision(*digits)
        }
        _ => Ok(()),
    }
}

pub fn overflow_error(computation: &str, operand: &str, data_type: &DataType) -> DataFusionError {
    const WIDEST: &str = "DECIMAL(38, 0) or DOUBLE";
    let (name, wider) = match data_type {
        DataType::Int8 => ("TINYINT", "BIGINT"),
        DataType::Int16 => ("SMALLINT", "BIGINT"),
        DataType::Int32 => ("INT", "BIGINT"),
        DataType::Int64 => ("BIGINT", WIDEST),
        DataType::UInt8 => ("TINYINT UNSIGNED", "BIGINT"),
        DataType::UInt16 => ("SMALLINT UNSIGNED", "BIGINT"),
        DataType::UInt32 => ("INT UNSIGNED", "BIGINT"),
        DataType::UInt64 => ("BIGINT UNSIGNED", WIDEST),
        _ => ("DECIMAL", "DOUBLE"),
    };
    exec_datafusion_err!("{computation} overflows {name}; cast {operand} to {wider}")
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    operation: Operation,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.operation.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match (self.operation.operator(), types) {
            (Some(operator), [left, right]) => {
                BinaryTypeCoercer::new(left, &operator, right).get_result_type()
            }
            _ => Ok(types[0].clone()),
        }
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> = args.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        let is_nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.return_type(&types)?, is_nullable)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let array = |value: &ColumnarValue| value.to_array(1);
        let (left, right) = (array(&args.args[0])?, array(&args.args[args.args.len() - 1])?);
        let result = self.operation.apply(&left, &right).map_err(|error| {
            self.operation
                .overflow(&left, &right, args.return_field.data_type())
                .unwrap_or_else(|| error.into())
        })?;
        match args.args.iter().all(|value| matches!(value, ColumnarValue::Scalar(_))) {
            true => ScalarValue::try_from_array(&result, 0).map(ColumnarValue::Scalar),
            false => Ok(ColumnarValue::Array(result)),
        }
    }
}
