//! DataFusion refuses a `ROLLUP` or `CUBE` that has one key twice, as a column named twice.
//!
//! So where two keys may be the same, the grouping sets are written out.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, GroupByExpr, visit_expressions_mut};

use crate::dialect::build::column;

/// DataFusion takes at most 4,096 grouping sets.
const MAX_CUBE_KEYS: usize = 12;

pub fn write_sets(group_by: &mut GroupByExpr) {
    let GroupByExpr::Expressions(items, _) = group_by else { return };
    for item in items {
        let sets = match &*item {
            Expr::Rollup(keys) if may_repeat(keys) => {
                (0..=keys.len()).rev().map(|count| keys[..count].concat()).collect()
            }
            Expr::Cube(keys) if keys.len() <= MAX_CUBE_KEYS && may_repeat(keys) => {
                let subset = |bits: usize| {
                    let chosen = keys.iter().enumerate().filter(|(index, _)| bits >> index & 1 == 1);
                    chosen.flat_map(|(_, key)| key.clone()).collect()
                };
                (0..1 << keys.len()).rev().map(subset).collect()
            }
            _ => continue,
        };
        *item = Expr::GroupingSets(sets);
    }
}

fn may_repeat(keys: &[Vec<Expr>]) -> bool {
    let mut seen = foldhash::HashSet::default();
    keys.concat().into_iter().any(|mut key| {
        let _ = visit_expressions_mut(&mut key, |part| {
            match part {
                Expr::Identifier(name) => *part = column(&name.value),
                Expr::CompoundIdentifier(names) if let [.., name] = &names[..] => *part = column(&name.value),
                Expr::Nested(inner) => *part = (**inner).clone(),
                _ => {}
            }
            ControlFlow::<()>::Continue(())
        });
        !seen.insert(key.to_string().to_lowercase())
    })
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_refuses_a_key_twice_in_a_rollup() {
    let sql = "SELECT count(*) FROM (VALUES (1)) t(x) GROUP BY ROLLUP (x, t.x)";
    crate::dialect::upstream::stock::assert_fault(sql, "duplicate", file!()).await;
}
