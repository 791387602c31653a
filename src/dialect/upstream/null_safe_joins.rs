//! A join has one setting for whether NULL matches NULL in its keys. DataFusion's optimizer puts keys of `=` and of
//! `IS NOT DISTINCT FROM` under one setting, when it finds more keys and when it reorders inner joins.
//!
//! So no key is added to a join whose keys match NULL, and an inner join's are plain conditions while it is reordered.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Join, LogicalPlan, Operator, binary_expr};

use super::rules::{Rule, each_step, guard, position};

const FIND_KEYS: &str = "extract_equijoin_predicate";

pub fn configure(rules: &mut Vec<Rule>) {
    guard(rules, FIND_KEYS, |plan, rule| match &plan {
        LogicalPlan::Join(join) if matches_nulls(join) => Ok(Transformed::no(plan)),
        _ => rule(plan),
    });
    rules.insert(
        position(rules, "eliminate_cross_join"),
        each_step("null_safe_keys_to_conditions", to_conditions),
    );
    rules.insert(position(rules, "push_down_filter") + 1, Arc::clone(&rules[position(rules, FIND_KEYS)]));
}

fn matches_nulls(join: &Join) -> bool {
    join.null_equality == NullEquality::NullEqualsNull
}

fn to_conditions(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match node {
        LogicalPlan::Join(mut join) if join.join_type == JoinType::Inner && matches_nulls(&join) => {
            let keys =
                join.on.drain(..).map(|(left, right)| binary_expr(left, Operator::IsNotDistinctFrom, right));
            join.filter = conjunction(keys.chain(join.filter.take()));
            join.null_equality = NullEquality::NullEqualsNothing;
            Ok(Transformed::yes(LogicalPlan::Join(join)))
        }
        other => Ok(Transformed::no(other)),
    }
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_mixes_the_two_kinds_of_key() {
    let sql = "CREATE TABLE t(x INT) AS VALUES (1), (NULL); \
               SELECT count(*) FROM t a JOIN t b ON a.x = b.x JOIN t c ON b.x IS NOT DISTINCT FROM c.x";
    super::stock::assert_fault(sql, "[2]", file!()).await;
}
