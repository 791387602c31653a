//! `sum` and `avg` of a boolean, which counts as 0 or 1. Analysis replaces every call with one of DataFusion's.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, ExprSchemable, Signature,
    TypeSignature, cast,
};

use crate::functions::spark::adapter::unchanged;
use crate::functions::support::arguments::plain;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct OfBoolean {
    stock: Arc<AggregateUDF>,
    signature: Signature,
}

impl OfBoolean {
    pub const NAMES: [&str; 2] = ["avg", "sum"];

    pub fn new(stock: Arc<AggregateUDF>) -> Self {
        Self {
            signature: Signature { type_signature: TypeSignature::UserDefined, ..stock.signature().clone() },
            stock,
        }
    }

    pub fn resolve(&self, args: &mut [Expr], schema: &DFSchema) -> Result<Arc<AggregateUDF>> {
        for arg in args {
            if *plain(&arg.get_type(schema)?) == DataType::Boolean {
                *arg = cast(std::mem::take(arg), DataType::Int64);
            }
        }
        Ok(Arc::clone(&self.stock))
    }
}

impl AggregateUDFImpl for OfBoolean {
    fn name(&self) -> &str {
        self.stock.name()
    }

    fn aliases(&self) -> &[String] {
        self.stock.aliases()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        unchanged(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.stock.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        let as_number = |field: &FieldRef| match plain(field.data_type()) {
            DataType::Boolean => Arc::new(field.as_ref().clone().with_data_type(DataType::Int64)),
            _ => Arc::clone(field),
        };
        let fields: Vec<_> = fields.iter().map(as_number).collect();
        self.stock.return_field(&fields_with_udf(&fields, self.stock.as_ref())?)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.stock.accumulator(args)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.stock.documentation()
    }
}
