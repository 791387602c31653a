//! DataFusion refuses a frame that does not start at `UNBOUNDED PRECEDING` for an aggregate that cannot take rows back
//! out, such as `bool_or`, `string_agg` or `avg(DISTINCT x)`.
//!
//! So such an aggregate keeps the rows of its frame, and is computed from them anew for each row.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, LogicalPlan, Signature, WindowFunctionDefinition,
};
use datafusion::physical_expr::PhysicalExpr;

use crate::dialect::plans::rewrite_exprs;

static BUILT_IN: LazyLock<Vec<Arc<AggregateUDF>>> = LazyLock::new(all_default_aggregate_functions);

pub fn allow_any_aggregate(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let slides = |expr: &Expr| matches!(expr, Expr::WindowFunction(call) if !call.params.window_frame.is_ever_expanding());
    rewrite_exprs(node, slides, |mut expr, _| {
        if let Expr::WindowFunction(call) = &mut expr
            && let WindowFunctionDefinition::AggregateUDF(function) = &mut call.fun
            && BUILT_IN.contains(function)
        {
            *function = Arc::new(Sliding(Arc::clone(function)).into());
        }
        Ok(Transformed::yes(expr))
    })
}

#[cfg(feature = "cluster")]
pub fn named(name: &str) -> Option<AggregateUDF> {
    Some(Sliding(Arc::clone(BUILT_IN.iter().find(|function| function.name() == name)?)).into())
}

#[cfg(feature = "cluster")]
pub fn is_sliding(function: &AggregateUDF) -> bool {
    (function.inner().as_ref() as &dyn std::any::Any).is::<Sliding>()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Sliding(Arc<AggregateUDF>);

impl AggregateUDFImpl for Sliding {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        self.0.return_field(fields)
    }

    fn is_nullable(&self) -> bool {
        self.0.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.0.default_value(data_type)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(args)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(args)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if !args.is_distinct || self.name() == "count" {
            let own = self.0.create_sliding_accumulator(args.clone()).ok();
            if let Some(own) = own.filter(|own| own.supports_retract_batch()) {
                return Ok(own);
            }
        }
        Ok(Box::new(Frame {
            function: Arc::clone(&self.0),
            return_field: args.return_field,
            schema: args.schema.clone(),
            exprs: args.exprs.to_vec(),
            expr_fields: args.expr_fields.to_vec(),
            ignore_nulls: args.ignore_nulls,
            is_distinct: args.is_distinct,
            columns: Vec::new(),
        }))
    }
}

/// The rows of the frame, and all that is needed to make an accumulator for them.
#[derive(Debug)]
struct Frame {
    function: Arc<AggregateUDF>,
    return_field: FieldRef,
    schema: Schema,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
    expr_fields: Vec<FieldRef>,
    ignore_nulls: bool,
    is_distinct: bool,
    columns: Vec<ArrayRef>,
}

impl Frame {
    fn accumulated(&self) -> Result<Box<dyn Accumulator>> {
        let mut accumulator = self.function.accumulator(AccumulatorArgs {
            return_field: Arc::clone(&self.return_field),
            schema: &self.schema,
            ignore_nulls: self.ignore_nulls,
            order_bys: &[],
            is_reversed: false,
            name: self.return_field.name(),
            is_distinct: self.is_distinct,
            exprs: &self.exprs,
            expr_fields: &self.expr_fields,
        })?;
        if self.columns.first().is_some_and(|column| !column.is_empty()) {
            accumulator.update_batch(&self.columns)?;
        }
        Ok(accumulator)
    }
}

impl Accumulator for Frame {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        if self.columns.is_empty() {
            self.columns = values.to_vec();
            return Ok(());
        }
        for (column, new) in self.columns.iter_mut().zip(values) {
            *column = concat(&[column.as_ref(), new.as_ref()])?;
        }
        Ok(())
    }

    /// Rows leave a frame in the order in which they came.
    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for (column, old) in self.columns.iter_mut().zip(values) {
            let gone = old.len().min(column.len());
            *column = column.slice(gone, column.len() - gone);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.accumulated()?.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.accumulated()?.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        datafusion::common::internal_err!("the frames of a window are never merged")
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.columns.iter().map(|column| column.get_array_memory_size()).sum::<usize>()
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_bool_or_over_a_sliding_frame() {
    let sql = "SELECT bool_or(value > 1) OVER (ORDER BY value ROWS 1 PRECEDING) FROM range(3)";
    super::stock::assert_fault(sql, "retract_batch", file!()).await;
}
