//! Takes the condition of an `ASOF JOIN` apart.

use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Join, Operator};

const EXAMPLE: &str = "as in ON imp.ad = prices.ad AND imp.ts >= prices.ts";

/// `left operator right`, over the left and the right table. Both sides have one type.
pub struct Comparison {
    pub left: Expr,
    pub operator: Operator,
    pub right: Expr,
}

pub struct Condition {
    pub keys: Vec<Comparison>,
    pub order: Comparison,
    /// The parts that read only the left table.
    pub left_only: Vec<Expr>,
    pub right_only: Vec<Expr>,
}

impl Condition {
    pub fn of(join: &Join) -> Result<Self> {
        let (left, right) = (join.left.schema(), join.right.schema());
        let (mut keys, mut orders, mut left_only, mut right_only) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        // In USING, the last column is the time.
        if let Some(((left_time, right_time), others)) = join.on.split_last() {
            orders.push(compare(join, left_time, Operator::GtEq, right_time)?);
            for (left_key, right_key) in others {
                keys.push(compare(join, left_key, Operator::Eq, right_key)?);
            }
        }
        for part in join.filter.iter().flat_map(split_conjunction) {
            let comparison = match part {
                _ if reads_only(part, right) => {
                    right_only.push(part.clone());
                    continue;
                }
                _ if reads_only(part, left) => {
                    left_only.push(part.clone());
                    continue;
                }
                Expr::BinaryExpr(BinaryExpr { left: a, op, right: b })
                    if reads_only(a, left) && reads_only(b, right) =>
                {
                    Some((a, *op, b))
                }
                Expr::BinaryExpr(BinaryExpr { left: a, op, right: b })
                    if reads_only(a, right) && reads_only(b, left) =>
                {
                    op.swap().map(|op| (b, op, a))
                }
                _ => None,
            };
            use Operator::{Eq, Gt, GtEq, IsNotDistinctFrom, Lt, LtEq};
            match comparison {
                Some((a, op @ (Eq | IsNotDistinctFrom), b)) => keys.push(compare(join, a, op, b)?),
                Some((a, op @ (Gt | GtEq | Lt | LtEq), b)) => orders.push(compare(join, a, op, b)?),
                _ => {
                    return plan_err!(
                        "ASOF JOIN cannot use {}; it takes equalities and one inequality between its tables, {EXAMPLE}",
                        part.human_display()
                    );
                }
            }
        }
        match <[_; 1]>::try_from(orders) {
            Ok([order]) => Ok(Self { keys, order, left_only, right_only }),
            Err(orders) => plan_err!(
                "ASOF JOIN needs exactly one inequality between its tables, {EXAMPLE}, and this has {}",
                orders.len()
            ),
        }
    }
}

fn reads_only(expr: &Expr, table: &DFSchema) -> bool {
    expr.column_refs().into_iter().all(|column| table.has_column(column))
}

fn compare(join: &Join, left: &Expr, operator: Operator, right: &Expr) -> Result<Comparison> {
    let (left_table, right_table) = (join.left.schema(), join.right.schema());
    let (left_type, right_type) = (left.get_type(left_table)?, right.get_type(right_table)?);
    let common = comparison_coercion(&left_type, &right_type).ok_or_else(|| {
        let (left, right) = (left.human_display(), right.human_display());
        plan_datafusion_err!(
            "ASOF JOIN cannot compare {left} ({left_type}) with {right} ({right_type}); cast one of them"
        )
    })?;
    let (left, right) =
        (left.clone().cast_to(&common, left_table)?, right.clone().cast_to(&common, right_table)?);
    Ok(Comparison { left, operator, right })
}
