//! DataFusion's physical filter pushdown finds a column by its name. Where both sides of a join have that name, a
//! condition on one side can be applied to the other.
//!
//! So it runs only on the parts of a plan that are below such joins. The logical optimiser has moved conditions past them.

use crate::dialect::upstream::physical_rules::{PhysicalRule, Plan, only_below};

pub fn configure(rules: &mut [PhysicalRule]) {
    for rule in rules.iter_mut().filter(|rule| rule.name().starts_with("FilterPushdown")) {
        only_below(rule, joins_shared_names);
    }
}

fn joins_shared_names(step: &Plan) -> bool {
    let [left, right] = &step.children()[..] else { return false };
    let (left, right) = (left.schema(), right.schema());
    step.name().ends_with("JoinExec")
        && left.fields().iter().any(|field| right.fields().find(field.name()).is_some())
}

#[cfg(test)]
#[tokio::test]
async fn datafusion_still_filters_the_other_side() {
    let sql = "CREATE TABLE t AS SELECT * FROM (VALUES (4, 2, 'a'), (0, 7, 'b'), (1, 1, 'c')) v(id, visitor, site); \
               SELECT r.site FROM t l RIGHT JOIN t r ON r.visitor = l.id \
               WHERE r.id < CASE l.site WHEN l.site THEN 2 END AND r.visitor > 0";
    crate::dialect::upstream::stock::assert_fault(sql, "[c][b]", file!()).await;
}
