//! The DataFusion glue that every scalar function shares.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, new_empty_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, TypeSignature, Volatility,
};

use super::binding::{Bind, Bound};
use super::doc::FunctionDoc;
use super::runtime::{Runtime, named};

#[derive(Debug)]
pub struct ScalarFunction {
    pub doc: &'static FunctionDoc,
    pub bind: Bind,
    pub returns: fn() -> DataType,
    pub run: fn(&Batch) -> Result<ArrayRef>,
}

/// One batch of a call's arguments.
pub struct Batch<'a> {
    pub runtime: &'a Arc<Runtime>,
    pub rows: usize,
    args: &'a [ColumnarValue],
}

impl Batch<'_> {
    pub fn count(&self) -> usize {
        self.args.len()
    }

    pub fn argument(&self, position: usize) -> Result<ArrayRef> {
        match self.args.get(position) {
            Some(argument) => argument.to_array(self.rows),
            None => exec_err!("argument {} is missing", position + 1),
        }
    }

    /// The arguments from position `start` up to the bound constant.
    pub fn arguments_from(&self, start: usize) -> Result<Vec<ArrayRef>> {
        (start..self.count().saturating_sub(1)).map(|position| self.argument(position)).collect()
    }

    /// What was bound, which is the last argument.
    pub fn bound(&self) -> Result<Arc<Bound>> {
        Bound::read_shared(match self.args.last() {
            Some(ColumnarValue::Scalar(ScalarValue::Struct(last))) => Some(last.as_ref() as &dyn Array),
            Some(ColumnarValue::Array(last)) => Some(last.as_ref()),
            _ => None,
        })
    }

    /// What was bound, and the arrays of its column list, which starts after `leading` arguments.
    pub fn column_list(&self, leading: usize) -> Result<(Arc<Bound>, Vec<ArrayRef>)> {
        let bound = self.bound()?;
        let arrays = (leading..leading + bound.columns.len()).map(|position| self.argument(position));
        let arrays = arrays.collect::<Result<_>>()?;
        Ok((bound, arrays))
    }
}

/// Takes any arguments, so that a function's own binding words the errors.
pub fn any_arguments() -> Signature {
    Signature::one_of(vec![TypeSignature::VariadicAny, TypeSignature::Nullary], Volatility::Immutable)
}

#[derive(Debug)]
pub struct ScalarAdapter {
    pub function: &'static ScalarFunction,
    pub runtime: Arc<Runtime>,
    signature: Signature,
}

impl ScalarAdapter {
    pub fn new(function: &'static ScalarFunction, runtime: &Arc<Runtime>) -> Self {
        Self { function, runtime: Arc::clone(runtime), signature: any_arguments() }
    }
}

impl PartialEq for ScalarAdapter {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for ScalarAdapter {}

impl Hash for ScalarAdapter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl ScalarUDFImpl for ScalarAdapter {
    fn name(&self) -> &str {
        self.function.doc.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok((self.function.returns)())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if args.number_rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(args.return_type())));
        }
        let batch = Batch { runtime: &self.runtime, rows: args.number_rows, args: &args.args };
        (self.function.run)(&batch).map(ColumnarValue::Array).map_err(named(self.name()))
    }
}
