//! DataFusion's simplifier drops a cast that is compared with a constant, even if the cast rounds or gives NULL. It also
//! merges two `IN` lists on one value as sets of their texts, which is wrong for NULL and for items that are columns.
//!
//! And it takes an item of a list for a constant if it gives one value for no rows, as a `CASE` does. It drops
//! the empty arguments of `concat`, and fails if a computed one turns out to be the last of them.
//!
//! So such a cast, each list after the first and each such item or argument is put in a function that does nothing and that it
//! cannot see through.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TryCast, Volatility,
};

use super::rules::{Rule, each_step, position};
use crate::dialect::plans::{has_expr, map_named_exprs, rewrite_exprs};

pub const OPAQUE: &str = "(as written)";

pub fn configure(rules: &mut Vec<Rule>) {
    rules.insert(position(rules, "simplify_expressions"), each_step("hide_from_simplifier", hide));
    rules.insert(position(rules, "simplify_expressions"), each_step("hide_list_items", hide_items));
}

/// A function that gives its first argument.
pub fn opaque() -> ScalarUDF {
    Opaque(Signature::variadic_any(Volatility::Immutable)).into()
}

fn hide(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_suspect =
        |expr: &Expr| matches!(expr, Expr::Cast(_) | Expr::TryCast(_)) || listed_value(expr).is_some();
    if matches!(node, LogicalPlan::Values(_)) || !has_expr(&node, is_suspect)? {
        return Ok(Transformed::no(node));
    }
    let schema = match &node {
        LogicalPlan::TableScan(scan) => (*scan.projected_schema).clone(),
        _ => merge_schema(&node.inputs()),
    };
    map_named_exprs(node, |expr| {
        let mut listed = Vec::new();
        expr.transform_down(|part| {
            let is_repeated = listed_value(&part).is_some_and(|value| {
                listed.push(value.clone());
                listed[..listed.len() - 1].contains(value)
            });
            Ok(match &part {
                Expr::ScalarFunction(call) if call.name() == OPAQUE => {
                    Transformed::new(part, false, TreeNodeRecursion::Jump)
                }
                _ if is_repeated || loses_values(&part, &schema) => {
                    Transformed::new(opaque().call(vec![part]), true, TreeNodeRecursion::Jump)
                }
                _ => Transformed::no(part),
            })
        })
    })
}

fn hide_items(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_computed = |item: &Expr| match item {
        Expr::Column(_) => false,
        Expr::ScalarFunction(call) if call.name() == OPAQUE => false,
        _ => item.any_column_refs(),
    };
    let is_suspect = |expr: &Expr| match expr {
        Expr::InList(list) => list.list.iter().any(is_computed),
        Expr::ScalarFunction(call) if call.name() == "concat" => {
            call.args.iter().any(is_computed)
                && call.args.iter().all(|item| is_computed(item) || is_blank(item))
        }
        _ => false,
    };
    rewrite_exprs(node, is_suspect, |mut part, _| {
        let items = match &mut part {
            Expr::InList(list) => &mut list.list,
            Expr::ScalarFunction(call) => &mut call.args,
            _ => return Ok(Transformed::no(part)),
        };
        for item in items.iter_mut().filter(|item| is_computed(item)) {
            *item = opaque().call(vec![std::mem::take(item)]);
        }
        Ok(Transformed::yes(part))
    })
}

fn is_blank(text: &Expr) -> bool {
    match text {
        Expr::Cast(cast) => is_blank(&cast.expr),
        Expr::Literal(text, _) => text.is_null() || text.try_as_str() == Some(Some("")),
        _ => false,
    }
}

/// The `x` of `x IN (...)`, or of `x = 1 OR x = 2`, which becomes a list.
fn listed_value(expr: &Expr) -> Option<&Expr> {
    fn equated(expr: &Expr) -> Option<&Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => match right.any_column_refs() {
                true => Some(&**right).filter(|_| !left.any_column_refs()),
                false => Some(left),
            },
            _ => None,
        }
    }
    match expr {
        Expr::InList(list) => Some(&list.expr),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            equated(left).filter(|value| equated(right) == Some(value))
        }
        _ => None,
    }
}

fn loses_values(expr: &Expr, schema: &DFSchema) -> bool {
    let (Expr::Cast(Cast { expr: value, field }) | Expr::TryCast(TryCast { expr: value, field })) = expr
    else {
        return false;
    };
    let scale = |data_type: &DataType| match data_type {
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => Some(*scale),
        _ => data_type.is_integer().then_some(0),
    };
    let from = value.get_type(schema).ok().and_then(|from| scale(&from));
    from.zip(scale(field.data_type())).is_some_and(|(from, to)| from > to || matches!(expr, Expr::TryCast(_)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Opaque(Signature);

impl ScalarUDFImpl for Opaque {
    fn name(&self) -> &str {
        OPAQUE
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let value = args.arg_fields[0].as_ref().clone().with_name(OPAQUE);
        // The simplifier must not learn that a lone value is never NULL.
        let is_nullable = value.is_nullable() || args.arg_fields.len() == 1;
        Ok(value.with_nullable(is_nullable).into())
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let value = args.args.swap_remove(0);
        if args.number_rows == 0 { value.into_array(0).map(ColumnarValue::Array) } else { Ok(value) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::stock::assert_fault;

    #[tokio::test]
    async fn datafusion_still_drops_a_cast_that_rounds() {
        assert_fault("SELECT d::INT = 1 FROM (VALUES (1.25::DECIMAL(8, 2))) t(d)", "[false]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_merges_lists_by_their_texts() {
        let sql = "SELECT x IN (y, 2, 3, 4) AND x IN (1, 5, 6, 7) FROM (VALUES (1, 1)) t(x, y)";
        assert_fault(sql, "[false]", file!()).await;
    }

    #[tokio::test]
    async fn datafusion_still_drops_every_argument_of_concat() {
        let sql = "SELECT concat('', CASE WHEN true THEN '' ELSE s END) FROM (VALUES ('a')) t(s)";
        assert_fault(sql, "zero arguments", file!()).await;
    }
}
