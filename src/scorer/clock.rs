//! Keeps `now()` and the other clock functions running. The optimiser would fix them when the query is planned.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, exec_err};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::request::reads_request;

/// Changes the steps that depend on `request`; the others are computed once in any case.
pub fn keep_running(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up(|step| {
        if !reads_request(&step)? {
            return Ok(Transformed::no(step));
        }
        let names = NamePreserver::new(&step);
        step.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr.transform_up(wrap)?.update_data(|expr| name.restore(expr)))
        })
    })
}

fn wrap(expr: Expr) -> Result<Transformed<Expr>> {
    let reads_clock = matches!(&expr, Expr::ScalarFunction(call)
        if call.args.is_empty() && call.func.signature().volatility == Volatility::Stable);
    if !reads_clock {
        return Ok(Transformed::no(expr));
    }
    let clock = Clock {
        name: format!("running_{}", expr.schema_name()),
        data_type: expr.get_type(&DFSchema::empty())?,
        call: expr,
        signature: Signature::nullary(Volatility::Volatile),
    };
    Ok(Transformed::yes(ScalarUDF::new_from_impl(clock).call(Vec::new())))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Clock {
    name: String,
    call: Expr,
    data_type: DataType,
    signature: Signature,
}

impl ScalarUDFImpl for Clock {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.data_type.clone())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let context = SimplifyContext::builder().with_config_options(args.config_options).with_current_time();
        match ExprSimplifier::new(context.build()).simplify(self.call.clone())? {
            Expr::Literal(value, _) => Ok(ColumnarValue::Scalar(value.cast_to(&self.data_type)?)),
            other => exec_err!("{other} cannot be computed for a request"),
        }
    }
}
