//! DataFusion's `length` of a list casts it to text, and counts the characters. Here it counts the elements.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast};

use crate::dialect::plans::rewrite_exprs;

pub fn count_elements(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_length =
        |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "character_length");
    rewrite_exprs(node, is_length, |expr, schema| {
        if let Expr::ScalarFunction(call) = &expr
            && let [list] = &call.args[..]
            && let Ok(DataType::List(_) | DataType::LargeList(_) | DataType::FixedSizeList(..)) =
                list.get_type(schema)
        {
            return Ok(Transformed::yes(cast(array_length(list.clone()), expr.get_type(schema)?)));
        }
        Ok(Transformed::no(expr))
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_counts_the_characters_of_a_list() {
    let sql = "SELECT length(['a', 'bb', 'ccc'])";
    crate::dialect::upstream::stock::assert_fault(sql, "[12]", file!()).await;
}
