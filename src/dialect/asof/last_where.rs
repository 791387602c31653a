//! The window function behind `ASOF JOIN`. `last_where(value, condition)` is `value` in the last row, up to the
//! current one, whose `condition` is true.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, Volatility, WindowUDF, WindowUDFImpl};

pub const LAST_WHERE: &str = "last_where";

pub fn last_where() -> Arc<WindowUDF> {
    Arc::new(LastWhere(Signature::any(2, Volatility::Immutable)).into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct LastWhere(Signature);

impl WindowUDFImpl for LastWhere {
    fn name(&self) -> &str {
        LAST_WHERE
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(args.input_fields()[0].as_ref().clone().with_name(args.name()).with_nullable(true)))
    }

    fn partition_evaluator(&self, args: PartitionEvaluatorArgs) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(Last(args.input_fields()[0].data_type().try_into()?)))
    }
}

/// A row at a time, for a cluster's workers and for a partition that was spilled.
#[derive(Debug)]
struct Last(ScalarValue);

impl PartitionEvaluator for Last {
    fn evaluate(&mut self, args: &[ArrayRef], rows: &Range<usize>) -> Result<ScalarValue> {
        if args[1].is_valid(rows.start) && args[1].as_boolean().value(rows.start) {
            self.0 = ScalarValue::try_from_array(&args[0], rows.start)?;
        }
        Ok(self.0.clone())
    }

    fn supports_bounded_execution(&self) -> bool {
        true
    }

    fn is_causal(&self) -> bool {
        true
    }
}
